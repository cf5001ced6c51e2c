"""Checks the text that travels from input to alarm: names and labels."""

import re
from collections import Counter
from collections.abc import Collection
from functools import lru_cache
from typing import Any

from shiftwatch.errors import InputError
from shiftwatch.formats.limits import MAX_LABEL_BYTES, MAX_LABELS, MAX_NAME_BYTES
from shiftwatch.meaning.names import family, label_pairs

_ABOUT_A_MEMBER = re.compile(
    r"([^=]*[._])?(version|revision|release|build|commit|image|hash|pod|pod_?name|instance|host|hostname|u?id)="
)
_ABOUT_A_SERIES = re.compile(
    r"([^=]*(status|code|class|result|outcome)[^=]*|severity|level|state|phase|mode|type|success[^=]*|ok|error|failed"
    r"|le|quantile|alertname|@.*)=",
    re.IGNORECASE,
)
"""These tags say what a series counts, or would reroute an alert, even where all series have one value."""


def stream_name(key: bytes | None) -> str:
    if not key:
        raise InputError("the message has no key; the key names the stream", "key")
    if len(key) > MAX_NAME_BYTES:
        raise InputError(f"the key has {len(key)} bytes; the limit is {MAX_NAME_BYTES}", "name_too_long")
    try:
        return key.decode()
    except UnicodeDecodeError:
        raise InputError("the key is not UTF-8 text", "key") from None


def check_stream_name(name: str) -> str:
    if (size := text_size(name)) > MAX_NAME_BYTES:
        raise InputError(f"a stream's name has {size} bytes; the limit is {MAX_NAME_BYTES}", "name_too_long")
    return name


def check_metric_names(names: Collection[str]) -> None:
    if text_size("".join(names)) <= MAX_NAME_BYTES:
        return
    longest = max(map(text_size, names))
    if longest > MAX_NAME_BYTES:
        raise InputError(
            f"a metric's name has {longest} bytes; the limit is {MAX_NAME_BYTES}", "name_too_long"
        )


def check_labels(labels: Any) -> dict[str, str]:
    if not isinstance(labels, dict) or not all(isinstance(value, str) for value in labels.values()):
        raise InputError("labels: should be an object whose values are strings")
    if len(labels) > MAX_LABELS or text_size("".join([*labels, *labels.values()])) > MAX_LABEL_BYTES:
        raise InputError(f"labels: the limit is {MAX_LABELS} labels and {MAX_LABEL_BYTES} bytes", "too_large")
    return labels


@lru_cache(maxsize=1024)
def common_tags(names: tuple[str, ...]) -> dict[str, str]:
    """Those in all of a stream's metrics' names. They are about the stream, as a target's labels are.

    >>> common_tags(("up{zone=b}", "requests_total{code=200,zone=b}"))
    {'zone': 'b'}
    """
    common = set(label_pairs(names[0]) if names else ())
    for name in names:
        if not (common := common.intersection(label_pairs(name))):
            return {}
    pairs = (pair.partition("=") for pair in sorted(common) if not _ABOUT_A_SERIES.match(pair))
    return {key: value for key, _, value in pairs if key and value}


def names_in_service(names: tuple[str, ...]) -> tuple[str, ...]:
    """Without the tags that only tell one member of a service, or one release, from another.

    >>> names_in_service(("up{zone=b}", "requests_total{code=200,version=7,zone=b}"))
    ('up', 'requests_total{code=200}')
    """
    pairs = {pair for name in names for pair in label_pairs(name) if _ABOUT_A_MEMBER.match(pair)}
    values = Counter(pair.partition("=")[0] for pair in pairs)
    dropped = {pair for pair in pairs if values[pair.partition("=")[0]] == 1}
    dropped |= {f"{key}={value}" for key, value in common_tags(names).items()}

    def shortened(name: str) -> str:
        own = ",".join(pair for pair in label_pairs(name) if pair not in dropped)
        return family(name) + f"{{{own}}}" * bool(own)

    short = tuple(map(shortened, names)) if dropped else names
    return short if len(set(short)) == len(names) else names


def text_size(text: str) -> int:
    """In UTF-8."""
    try:
        return len(text.encode())
    except UnicodeEncodeError:
        raise InputError("a name or label holds half of a surrogate pair") from None
