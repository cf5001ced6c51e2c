"""A feed places its rows as the topic's producer does, and keeps to its first choice."""

import pytest
from confluent_kafka import consistent, fnv1a, murmur2

from shiftwatch.kafka.clients import Clients
from shiftwatch.kafka.placement import Placement
from shiftwatch.prometheus.placing import FeedPlacement
from shiftwatch.settings import Settings

KEYS = [b"node/db-%d" % number for number in range(9)]


@pytest.mark.parametrize(
    ("live", "kept", "given", "expected", "warning"),
    [
        (murmur2, None, None, murmur2, None),
        (fnv1a, None, None, fnv1a, None),
        (consistent, None, None, None, None),
        (None, None, None, None, "a guess"),
        (consistent, "java", None, murmur2, "another kind of client"),
        (murmur2, "java", None, murmur2, None),
        (murmur2, "", None, None, "another kind of client"),
        (murmur2, "java", "sarama", fnv1a, None),
    ],
)
def test_the_flag_then_the_last_run_then_the_topic(monkeypatch, live, kept, given, expected, warning):
    seen = {key: live(key, 7) for key in (b"web-%d" % number for number in range(9))} if live else {}
    monkeypatch.setattr(Placement, "_newest_places", lambda *_: [seen, {}])
    placed = FeedPlacement(Clients(Settings(input_topics=["t"], partitioner=given)), None, "t", 7, kept)
    places = placed.placement and [placed.placement.partition(key) for key in KEYS]
    assert places == (expected and [expected(key, 7) for key in KEYS])
    assert placed.partitioner == {murmur2: "java", fnv1a: "sarama", None: ""}[expected]
    assert warning in placed.doubt(KEYS) if warning else placed.doubt(KEYS) is None
