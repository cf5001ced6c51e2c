"""The quick way to read protobuf's JSON must agree with protobuf's own."""

import copy
from random import Random

import numpy as np
import pytest
from google.protobuf.json_format import MessageToDict, ParseDict
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData, NumberDataPoint

from shiftwatch.formats.agents import protojson
from tests.fuzz.mutate import mutate_tree
from tests.support import otlp

pytestmark = pytest.mark.filterwarnings("ignore:Bool value:FutureWarning")

OBSERVED = np.array([3.0, 20, 70])
MESSAGE = otlp.message(
    {"service.name": "pay"},
    otlp.gauge("g", 0, 1.5),
    otlp.counter("c", 0, 7),
    otlp.histogram("h", 0, OBSERVED),
    otlp.histogram("e", 0, OBSERVED, scale=1),
)
DOCUMENT = MessageToDict(MetricsData.FromString(MESSAGE), use_integers_for_enums=True)


def assert_agree(document, kind):
    def outcome(parse):
        try:
            return parse().SerializeToString()
        except Exception as error:
            return repr(error)

    theirs = outcome(lambda: ParseDict(document, kind(), ignore_unknown_fields=True))
    assert outcome(lambda: protojson.parse(document, kind)) == theirs, document


def test_an_ordinary_message_takes_the_quick_way(monkeypatch):
    monkeypatch.delattr(protojson, "ParseDict")
    assert protojson.parse(DOCUMENT, MetricsData).SerializeToString() == MESSAGE


@pytest.mark.parametrize(
    "point",
    [
        {"asDouble": 1, "asInt": "2"},
        {"asDouble": "NaN"},
        {"asDouble": True},
        {"asInt": "-2"},
        {"asInt": str(2**63)},
        {"as_int": 2, "unknown": 1},
        {"flags": None},
        {"attributes": [{"key": "k", "value": {}}, {"value": {"arrayValue": {}}}]},
        {"exemplars": [{"spanId": "0102030405060708"}]},
    ],
)
def test_odd_points(point):
    assert_agree(point, NumberDataPoint)


def test_damaged_messages():
    for seed in range(200):
        assert_agree(mutate_tree(Random(seed), copy.deepcopy(DOCUMENT)), MetricsData)
