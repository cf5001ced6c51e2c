"""What columns are usually called. Earlier names win over later ones."""

import re
import unicodedata

_COLOUR = re.compile(r"\x1b\[[\d;]*m")


def tidy(name: str) -> str:
    """A name without what copying and saving add to it."""
    name = unicodedata.normalize("NFC", _COLOUR.sub("", name)).replace("\xa0", " ")
    return name.strip().strip("\0\ufeff\u200b").strip()


def key(heading: str) -> str:
    """The heading without case, punctuation or a remark in brackets.

    >>> key("Time Stamp (UTC)"), key("@timestamp")
    ('timestamp', 'timestamp')
    """
    return re.sub(r"[(\[].*[)\]]|[\W_]", "", unicodedata.normalize("NFKC", heading).casefold())


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


TIME = _words(
    "timestamp datetime time date ts eventtime epoch unixtime unixtimestamp timeunixnano "
    "timestamps timestampms timestampus timestampns timestamputc times timems timeus timens timeutc "
    "epochs epochms epochus epochns epochseconds epochmillis unix datelocal "
    "zeitstempel zeit datum uhrzeit horodatage heure fecha hora tijd "
    "время дата 时间 日期 日時"
)
MAYBE_TIME = _words("ds data day t step")
"""These are as likely to head a metric."""
STREAM = _words(
    "stream streamname streamid key host hostname instance server machine node device deviceid "
    "tagshost labelsinstance"
)
NAME = _words("measurement metric metricname name field series seriesname variable")
"""Columns that name a metric whenever there is a value column."""
PLACE = re.compile(r"(site|sensor|station|county|location|channel|tag|item)(name|id|code|num)?|.*fips(code)?")
"""Columns that name where a value was measured, by a number as often as by a word."""
VALUE = _words("value val metricvalue reading wert valeur valor")
FRAME_INDEX = _words("unnamed0 indexlevel0")
COUNTER = ("", *FRAME_INDEX, *_words("index idx row rownumber id no"))
CALENDAR = _words("year month day hour minute week weekday")


def is_identifier(heading: str) -> bool:
    return bool(PLACE.fullmatch(key(heading)) or re.search(r"(?i:(^|[\W_])(id|code))$|[a-z]I[dD]$", heading))
