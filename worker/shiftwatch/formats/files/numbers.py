"""Numbers as tables spell them: with either decimal mark, in groups of thousands, beside a unit."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Literal

import numpy as np

from shiftwatch.errors import InputError
from shiftwatch.formats.files.options import DecimalMark
from shiftwatch.formats.files.units import UNITS
from shiftwatch.formats.rows import Values

Convention = DecimalMark | Literal["unclear"] | None
"""None where nothing speaks for either mark: then 1.234 has decimals, and 1,234 is in doubt."""

_MISSING = {"", "-", "--", "–", "—", "?", ".", "na", "n/a", "n.a.", "nan", "null", "nil", "none", "undefined"}
_MISSING |= {"no data", "missing", "<na>", "<nil>", "nat", "\\n", "∞", "-∞"}
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/[AD]|#NV|#{3,}")
_BOOLEANS = {"true": "1", "false": "0"}
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?)[$€£¥]? ?"
    r"(?P<digits>\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)?|[.,]?\d[\d.,]*)(?P<exponent>[eE][-+]?\d+)?"
    r"(?P<minus>-)? ?(?P<unit>[^()]*?)(?(open)\))"
)
_FORMS: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:,\d\d)*(?:,\d{3})+)(?:\.\d*)?"),
    "comma": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?"),
}
_TO_PYTHON = {"point": str.maketrans("", "", ","), "comma": str.maketrans(",", ".", ".")}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019", "--'", "\0\u200b\u200e\ufeff")
_ENOUGH_VOTES = 200


def is_missing(cell: str) -> bool:
    cell = cell.strip()
    return cell.lower() in _MISSING or bool(_SPREADSHEET_ERROR.fullmatch(cell))


def is_number(cell: str) -> bool:
    try:
        return not math.isnan(NumberReader("point").read(cell))
    except InputError:
        return False


def find_decimal_mark(columns: Iterable[Sequence[str]], semicolons: bool) -> Convention:
    """The mark that the cells show. 1,234 shows none, but between semicolons it is usually a fraction."""
    votes = dict.fromkeys(_FORMS, 0)
    commas = grouped = False
    for column in columns:
        spelt = [match["digits"] for cell in dict.fromkeys(column) if (match := _match(cell))]
        for marks in map(_possible_marks, spelt):
            if len(marks) == 1:
                votes[marks[0]] += 1
        if sum(votes.values()) > _ENOUGH_VOTES:
            break
        if any("." in digits or "," in digits for digits in spelt):
            commas |= any("," in digits for digits in spelt)
            grouped |= any(digits.isdigit() and len(digits) == 3 for digits in spelt)  # As 987 beside 1.234.
    if votes["comma"] > 10 * votes["point"]:
        return "comma"
    if votes["point"] > 10 * votes["comma"]:
        return "point"
    if any(votes.values()) or (semicolons and grouped):
        return "unclear"
    return "comma" if semicolons and commas else None


class NumberReader:
    """The decimal mark only settles cells such as 1,234, which can be read both ways."""

    def __init__(self, mark: Convention) -> None:
        self._mark = mark
        self._trusts_points = mark in ("point", None)
        self._first_units: dict[tuple[object, str], Fraction] = {}

    def read_plain(self, cells: list[str]) -> Values | None:
        """The quick way: all the cells at once, or None if any of them needs `read`."""
        if not self._trusts_points:
            text = "\n".join(cells)
            if self._mark != "comma" or "." in text or text.count("\n") != len(cells) - 1:
                return None
            cells = text.replace(",", ".").split("\n")
        with suppress(ValueError):
            return np.array([float(cell) if cell else math.nan for cell in cells])
        return None

    def read(self, cell: str, metric: object = None) -> float:
        """NaN if it is missing. All of a `metric`'s cells are converted to the unit of its first.

        >>> reader = NumberReader("comma")
        >>> reader.read("1.234,5"), reader.read("950 ms"), reader.read("1,02 s")
        (1234.5, 950.0, 1020.0)
        """
        if self._trusts_points or "." not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        if is_missing(cell):
            return math.nan
        match = _match(cell)
        if not match or not (marks := _possible_marks(match["digits"])):
            raise InputError(f"{cell!r:.60} is not a number; empty the cell, or choose with --value-columns")
        mark = next((mark for mark in marks if mark == self._mark), marks[0])
        doubtful = "," in match["digits"] or ("." in match["digits"] and not self._trusts_points)
        if doubtful and len(marks) > 1 and mark != self._mark:
            raise InputError(
                f"{cell!r:.60} may show decimals or thousands; give --decimal-mark point or comma"
            )
        digits = re.sub("[ ']", "", match["digits"]).translate(_TO_PYTHON[mark])
        sign = "-" if match["open"] or match["minus"] else match["sign"]
        return self._converted(float(sign + digits + (match["exponent"] or "")), match["unit"], metric)

    def _converted(self, number: float, unit: str, metric: object) -> float:
        measure, size = UNITS[unit]
        first = self._first_units.setdefault((metric, measure), size) if measure else 1
        return number if size == first else float(f"{number * float(size / first):.15g}")


def _match(cell: str) -> re.Match[str] | None:
    text = cell if cell.isascii() and "\0" not in cell else _plain(cell)
    text = text.strip().removeprefix("'")
    match = _NUMBER.fullmatch(_BOOLEANS.get(text.lower(), text)) if len(text) < 100 else None
    return match if match and match["unit"] in UNITS else None


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)


def _possible_marks(digits: str) -> list[DecimalMark]:
    if " " in digits or "'" in digits:
        return ["comma"] if "," in digits else ["point"] if "." in digits else list(_FORMS)
    return [mark for mark, form in _FORMS.items() if form.fullmatch(digits)]
