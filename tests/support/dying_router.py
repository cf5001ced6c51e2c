"""`shiftwatch`, killed once it has written both bundles and shares, and before it has noted that."""

import os
import signal

from shiftwatch.runtime.agents import dealer
from shiftwatch.runtime.commit import Committer
from tests.support import tethered

DECODERS = set()


def write_messages(self, partitions, real=Committer._write_messages):
    real(self, partitions)
    decoders = {partition.number for partition in partitions if partition.outbox.decoded}
    DECODERS.update(decoders)
    if 0 in decoders and len(DECODERS) > 1:  # Partition 0 decodes only as it deals.
        self._producer.flush(10)
        os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    dealer.BUNDLE_BYTES = dealer._LIGHT_BYTES = 2000
    Committer._write_messages = write_messages
    tethered.run()
