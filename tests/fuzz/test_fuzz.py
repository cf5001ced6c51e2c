"""A short run of the fuzzer, and what longer ones have found."""

from random import Random

import pytest

from shiftwatch.errors import InputError
from shiftwatch.formats.agents.config import InputConfig
from shiftwatch.formats.agents.pieces import Piece
from shiftwatch.formats.agents.points import Context
from shiftwatch.formats.agents.reader import AgentReader
from shiftwatch.runtime.agents.arrivals import Arrival
from shiftwatch.runtime.agents.records import unpack
from tests.fuzz.targets import TARGETS
from tests.support.agents import parcel


@pytest.mark.parametrize("target", TARGETS)
def test_short_run(target):
    for number in range(15):
        TARGETS[target](Random(number))


@pytest.mark.parametrize("place", [(-1, 0, 0), (0, -2, 0), (0, 2**63 - 1, 0), (0, 0, -1)])
def test_a_parcel_from_an_impossible_place_is_refused(place):
    """It would go into an alarm that breaks its schema, or into state that cannot be read."""
    value = parcel(Arrival(*place, False, Piece(0, {"a": 1.0}, {})))
    with pytest.raises(InputError, match="only shiftwatch may write"):
        unpack(value)


def test_half_a_surrogate_pair_in_an_otlp_key_is_the_messages_fault():
    """protobuf raises SystemError for it."""
    reader = AgentReader(InputConfig(input_format="otlp_json"), Context())
    assert reader.read(None, rb'{"resourceMetrics": [{"\ud800": 1}]}', None, 1).fault.reason == "malformed"
