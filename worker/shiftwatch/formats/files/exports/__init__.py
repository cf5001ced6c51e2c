"""The exports of monitoring tools, each of which has a layout of its own.

To add one, write a module with a `MARK` that its first lines match and a `read`, and name it below.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator

from shiftwatch.formats.files.exports import cloudwatch, dstat, flux, nmon, perfmon, sadf
from shiftwatch.formats.files.source import Source
from shiftwatch.formats.rows import Rows

_EXPORTS = (sadf, perfmon, flux, dstat, nmon, cloudwatch)
_TRACES = {
    r"hostname\W+interval|interval\W+(timestamp|hostname)": "sadf",
    r"PDH.?[CT]SV": "Performance Monitor",
    r"#datatype|dateTime:RFC3339": "InfluxDB",
    r"stat \S+ CSV output": "dstat",
}
"""What is left of an export's headings after an edit."""


def find_export(source: Source, lines: list[str]) -> Callable[[Source], Iterator[tuple[str, Rows]]] | None:
    """None also where the user names columns, and so wants the file read as a plain table."""
    options, top = source.options, unicodedata.normalize("NFKC", "\n".join(lines[:30]))
    if options.time_column or options.stream_column or options.name_columns or options.value_columns:
        return None
    for export in _EXPORTS:
        if export.MARK.search(top):
            if export is sadf and sadf.is_plain_table(source):
                return None
            return export.read  # type: ignore[no-any-return]
    for trace, tool in _TRACES.items():
        if re.search(trace, top, re.IGNORECASE):
            source.notify(
                f"it looks like an export of {tool} with changed headings, and is read as a plain table"
            )
    return None
