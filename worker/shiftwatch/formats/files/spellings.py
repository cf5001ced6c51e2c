"""One name for a stream or a metric that a table spells in several ways."""

import unicodedata
from collections import Counter
from collections.abc import Iterable

from shiftwatch.formats.files.headings import tidy


class Spellings(dict[str, str]):
    """Maps a cell to its name. A rare spelling yields to a common one that differs only in letter case.

    >>> names = Spellings(["web", "web", "web", "WEB ", "mb", "MB"])
    >>> names["WEB "], names["mb"], names["MB"]
    ('web', 'mb', 'MB')
    """

    def __init__(self, sample: Iterable[str]) -> None:
        self._counts = Counter[str]()
        for cell, count in Counter(sample).items():
            self._counts[tidy(cell)] += count
        self._usual: dict[str, str] = {}
        for name, _ in self._counts.most_common():
            self._usual.setdefault(_folded(name), name)

    def __missing__(self, cell: str) -> str:
        name = tidy(cell)
        usual = self._usual.setdefault(_folded(name), name)
        self[cell] = usual if 2 * self._counts[name] < self._counts[usual] else name
        return self[cell]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().removesuffix(".")
