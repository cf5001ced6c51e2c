"""A fault of ours costs one message or one stream. One of the machine's deletes nothing."""

import pytest

from shiftwatch.formats.native import NativeDecoder
from shiftwatch.settings import Settings
from tests.support.offline import break_detection, open_partition, process, records_of
from tests.support.workload import SMALL, Input

MESSAGES = records_of([Input("host", b'{"values": [1, 2]}')] * 2)


def failing_with(error):
    def fail(*_):
        raise error

    return fail


def test_a_bug_in_decoding_makes_a_dead_letter(monkeypatch):
    monkeypatch.setattr(NativeDecoder, "decode", failing_with(ZeroDivisionError()))
    _, outbox = process(open_partition(Settings(**SMALL)), MESSAGES)
    assert [rejection.reason for rejection in outbox.rejections] == ["internal"] * 2


@pytest.mark.parametrize("where", ["decoding", "detection"])
def test_lack_of_memory_is_not_blamed_on_the_stream(monkeypatch, where):
    partition = open_partition(Settings(**SMALL))
    process(partition, MESSAGES[:1])
    if where == "decoding":
        monkeypatch.setattr(NativeDecoder, "decode", failing_with(MemoryError()))
    else:
        break_detection(monkeypatch, MemoryError())
    with pytest.raises(MemoryError):
        process(partition, MESSAGES[1:])
    assert not partition.deletions
