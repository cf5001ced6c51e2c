"""Event times, held everywhere as epoch nanoseconds."""

from datetime import UTC, datetime, timedelta, tzinfo

from shiftwatch.errors import InputError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
LATEST = 4 * 10**18
"""Some 126 years either side of 1970, so that the difference of any two times fits 64 bits."""


def parse_time(value: object, zone: tzinfo = UTC) -> int:
    """Read ISO 8601 text, or an epoch number in any unit from seconds to nanoseconds.

    >>> parse_time("1970-01-01T00:00:01Z"), parse_time(1_700_000_000) == parse_time("1700000000000")
    (1000000000, True)
    """
    try:
        if isinstance(value, str):
            return check_time(_parse_text(value.strip(), zone))
        if isinstance(value, int | float) and not isinstance(value, bool):
            return check_time(_from_epoch(value))
    except InputError:
        raise
    except (ValueError, OverflowError):
        pass
    raise InputError(f"timestamp {value!r:.60} is neither ISO 8601 nor an epoch number", "timestamp")


def to_nanoseconds(moment: datetime, zone: tzinfo) -> int:
    """`zone` counts if the moment has none."""
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
    return check_time((moment - _EPOCH) // _MICROSECOND * 1000)


def check_time(nanoseconds: int) -> int:
    if not -LATEST < nanoseconds < LATEST:
        raise InputError("the timestamp is outside the years 1844 to 2095", "timestamp")
    return nanoseconds


def format_time(nanoseconds: int) -> str:
    """RFC 3339 in UTC, to the microsecond."""
    return (_EPOCH + nanoseconds // 1000 * _MICROSECOND).isoformat().replace("+00:00", "Z")


def _parse_text(text: str, zone: tzinfo) -> int:
    if text.isdigit() and len(text) != len("YYYYMMDD"):
        return _from_epoch(int(text))
    try:
        moment = datetime.fromisoformat(text.upper())
    except ValueError:
        return _from_epoch(float(text))
    return to_nanoseconds(moment, zone)


def _from_epoch(number: float) -> int:
    """The size tells the unit: 1e11 is the year 5138 as seconds, and 1973 as milliseconds."""
    unit = 10**9
    while unit > 1 and abs(number) * unit >= 10**20:
        unit //= 1000
    if isinstance(number, int):
        return number * unit
    return round(number * (unit / 1000)) * 1000  # A float's digits end at about the microsecond.
