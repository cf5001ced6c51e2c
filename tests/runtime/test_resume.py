import time

import pytest

from shiftwatch.kafka.doubt import Doubt, InDoubt
from shiftwatch.runtime.restore.resume import InputTopic, resume_at, resume_input
from shiftwatch.runtime.state.position import Position, Progress, Routing

LOG = (10, 100)


@pytest.mark.parametrize(
    ("stored", "committed", "offset", "notices"),
    [
        (None, None, 10, []),
        (50, 50, 50, []),
        (100, 100, 100, []),
        (50, None, 50, ["offsets_missing"]),
        (50, 20, 50, ["offsets_behind"]),
        (50, 70, 70, ["offsets_ahead"]),
        (None, 70, 70, ["position_missing"]),
        (5, 5, 10, ["input_deleted"]),
        (5, None, 10, ["offsets_missing", "input_deleted"]),
        (120, 120, 100, ["input_replaced"]),
        (120, None, 10, ["input_replaced"]),
    ],
)
def test_where_input_is_taken_up(stored, committed, offset, notices):
    position = stored and Position(stored, 0.0, "id")
    assert resume_at(position, committed, LOG, "id", fresh=10) == (offset, notices)


def test_only_a_new_group_starts_at_the_end():
    assert resume_at(None, None, LOG, "id", fresh=100).offset == 100
    assert resume_at(Position(50, 0.0, "id"), None, LOG, "id", fresh=100).offset == 50


def test_another_topic_id_means_another_topic_if_both_are_known():
    assert resume_at(Position(50, 0.0, "old"), None, LOG, "new", fresh=10) == (10, ["input_replaced"])
    assert resume_at(Position(50, 0.0, "old"), 50, LOG, "", fresh=10) == (50, [])


def test_a_topic_cannot_have_lost_partitions():
    with pytest.raises(InDoubt):
        resume_input(Routing("id", [50, 50]), InputTopic("id", [50], [LOG]), start_at_end=False)


def test_a_finding_is_believed_only_when_it_has_stood_without_a_break(monkeypatch):
    doubt = Doubt(20)

    def is_believed(finding, at):
        monkeypatch.setattr(time, "monotonic", lambda: at)
        try:
            doubt.confirm(finding)
        except InDoubt:
            return False
        return True

    assert [is_believed(*step) for step in [("a", 0), ("a", 19), ("b", 21), ("b", 40)]] == [False] * 4
    doubt.reset()
    assert [is_believed("b", at) for at in (45, 64, 65)] == [False, False, True]


@pytest.mark.parametrize(("read_to", "notices"), [(100, []), (101, ["input_replaced"])])
def test_a_log_may_be_cut_short_of_what_was_read_past_the_position(read_to, notices):
    stored = Position(50, 0.0, "id", progress=Progress(read_to=read_to))
    assert resume_at(stored, 50, (10, 100), "id", fresh=10) == (50, notices)
