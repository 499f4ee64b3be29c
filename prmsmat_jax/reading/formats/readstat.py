"""SAS and SPSS, by pyreadstat. Only the wanted columns are read."""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path

from ...base.errors import DataError
from ..limits import check_rows
from ..table import Request, Table
from .shared import datetimes, library, numbered

SUFFIXES = {".sas7bdat": "read_sas7bdat", ".xpt": "read_xport", ".sav": "read_sav", ".zsav": "read_sav"}

# A number is a date only by its display format. For each family of formats: the epoch (none for a duration) and the
# seconds in a unit. pyreadstat's own list is short, and lacks the ISO formats that CDISC data use.
_SAS = (
    (r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM.*|[EB]8601(D[NTXZ]|LX)|IS8601D[NTZ]|EURDFDT", "1960-01-01", 1),
    (
        r"DATE|(YYMMDD|DDMMYY|MMDDYY|YYMM|MMYY|YYQR?)[BCDNPS]?|([EB]|IS)8601DA|WEEKDAT[EX]|WORDDAT[EX]|MONYY|YYMON"
        r"|JULIAN|NLDATE.*|EURDFD[DE]|NENGO|MINGUO",
        "1960-01-01",
        86400,
    ),
    (r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|([EB]|IS)8601(TM|TZ|TX|LZ)|NLTIME|NLTIMAP|JTIME[A-Z]*", None, 1),
)
_SPSS = ((r"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR", "1582-10-14", 1), (r"[DM]?TIME", None, 1))


def read(path: Path, request: Request) -> Table:
    function = SUFFIXES[path.suffix.lower()]
    load = partial(getattr(library("pyreadstat", "sas", path), function), str(path), encoding=request.encoding)
    try:
        facts = load(metadataonly=True)[1]
        check_rows(facts.number_rows or 0, path.name)
        header = facts.column_names
        wanted = [header[i] for i in request.positions(header)]
        frame = load(usecols=wanted or header[:1], disable_datetime_conversion=True)[0][wanted]
    except UnicodeDecodeError:
        raise DataError(f"The text in {path.name} is not UTF-8. Name its code page with `encoding=`.") from None
    units = {}
    for name in frame.select_dtypes("number"):
        family = (facts.original_variable_types.get(name) or "").upper().rstrip("0123456789.")
        for pattern, epoch, seconds in _SPSS if function == "read_sav" else _SAS:
            if not re.fullmatch(pattern, family):
                continue
            if epoch is None:
                units[name] = "seconds"
            else:
                frame = frame.assign(**{name: datetimes(seconds * frame[name].to_numpy(float), epoch, name, path)})
    labels = facts.variable_value_labels
    return Table(numbered(frame, path), path.name, header, value_labels=labels, units=units).without_empty_rows()
