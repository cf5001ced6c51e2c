"""How many streams a team has, and how many of them carry each label."""

from collections import Counter
from collections.abc import Container, Iterable, Mapping
from typing import Self

import msgspec

SERVICE_LABELS = ("service", "service.name", "job")
"""Streams that share the first of these that they have are one service."""
_MOST_LABELS = 2000
"""Past so many pairs of a name and a value, those of services are kept, and then the commonest."""


def service_of(labels: Mapping[str, str], names: Iterable[str]) -> str | None:
    """The label, as `name=value`."""
    return next((f"{name}={labels[name]}" for name in names if labels.get(name)), None)


class Population(msgspec.Struct, array_like=True, frozen=True):
    streams: int = 0
    by_label: dict[str, int] = {}
    """By `name=value`."""

    @classmethod
    def of(
        cls, streams: Iterable[Mapping[str, str]], service_labels: Container[str] = SERVICE_LABELS
    ) -> Self:
        """From the labels of each stream that is alive."""
        counts, total = Counter[tuple[str, str]](), 0
        for labels in streams:
            counts.update(labels.items())
            total += 1
        kept = sorted(counts, key=lambda pair: (pair[0] not in service_labels, -counts[pair], pair))
        return cls(total, {"=".join(pair): counts[pair] for pair in kept[:_MOST_LABELS]})

    @classmethod
    def total(cls, parts: Iterable["Population"]) -> Self:
        counts, streams = Counter[str](), 0
        for part in parts:
            counts.update(part.by_label)
            streams += part.streams
        return cls(streams, dict(counts))

    def having(self, label: str | None) -> int:
        """All of them, for None."""
        return self.by_label.get(label, 0) if label else self.streams
