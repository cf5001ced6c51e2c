"""What follows from the settings alone, worked out once and shared by all the streams that have them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from shiftwatch.detection.adaptive import tuning
from shiftwatch.detection.adaptive.calibration.pooled import CHANNELS, DETECTOR_OF, NATURE_OF
from shiftwatch.detection.adaptive.signals import SIGNALS
from shiftwatch.detection.adaptive.signals.scan import split_lengths
from shiftwatch.detection.arrays import Flags, Floats, Ints
from shiftwatch.detection.config import MonitorConfig

LEAST_TRAINING = 24


class Plan(NamedTuple):
    size: int
    """Of the scan's window."""
    training: int
    block: int
    """Rows between two rounds of learning, in training."""
    settling: int
    """Steps that begin closer together than this are one change."""
    lengths: Ints
    """Rows after each of the scan's splits."""
    limits: Floats
    """Each signal's `Limit`."""
    signals_on: Flags
    channels_on: Flags
    spikes_on: int
    """1 or 0, for a kernel can be lent no lone flag."""


@lru_cache(maxsize=256)
def make_plan(config: MonitorConfig) -> Plan:
    training = max(config.training, LEAST_TRAINING)
    signals = ["sparse" in config.detectors and signal.nature in config.signals for signal in SIGNALS]
    channels = np.zeros(CHANNELS, bool)
    channels[: len(DETECTOR_OF)] = [
        name in config.detectors and nature in config.signals
        for name, nature in zip(DETECTOR_OF, NATURE_OF, strict=True)
    ]
    return Plan(
        size=config.window,
        training=training,
        block=min(24, max(4, training // 32 * 4)),
        settling=max(2, min(tuning.SETTLING, config.window // 4)),
        lengths=split_lengths(config.window),
        limits=np.array([signal.limit for signal in SIGNALS], float),
        signals_on=np.array(signals),
        channels_on=channels,
        spikes_on=int("spike" in config.signals and "sparse" in config.detectors),
    )
