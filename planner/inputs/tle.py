"""Two-line element sets, with or without a line for each name."""

import math
import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from sgp4.api import Satrec
from sgp4.io import compute_checksum

from planner.inputs.records import ElementSet
from planner.inputs.text import Files, clean_name
from proto.errors import InputError

ELEMENT_LINE = re.compile(r"^[ \t]*([12]) +[A-Z]?\d{1,9}\w?[ \t].{20}", re.MULTILINE | re.ASCII)
# The library reads by column and checks nothing, so a shifted digit would become another orbit.
_NUMBER = r"(?:[A-HJ-NP-Z]\d{4}|[ \d]{4}\d)"
_EPOCH = r"\d\d[ \d]{2}\d\.\d{8}"
_ANGLE = r" [ \d]{2}\d\.\d{4}"
_EXPONENT = r" [ +-][ \d]{5}[ +-]\d"
_LAYOUT = {
    "1": rf"1 {_NUMBER}. .{{8}} {_EPOCH} [ +0-]\.\d{{8}}(?:{_EXPONENT}){{2}} . [ \d]{{4}}",
    "2": rf"2 {_NUMBER}(?:{_ANGLE}){{2}} \d{{7}}(?:{_ANGLE}){{2}} [ \d]\d\.\d{{8}}[ \d]{{5}}",
}
_COLUMNS = 68
Line = tuple[str, str]


def parse_tle(files: Files, path: Path, text: str) -> list[ElementSet]:
    lines = iter(
        (f"{path}, line {number}", line.strip())
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not line.lstrip().startswith("# ")
    )
    sets: list[ElementSet] = []
    above: list[Line] = []
    for place, line in lines:
        if not ELEMENT_LINE.match(line):
            above.append((place, line))
            continue
        if above[1:] and sets:
            raise _no_elements(above[0])
        if above[1:]:
            files.note(f"{above[0][0]}: taken as a title.")
        second = next(lines, (place, ""))
        sets.append(_element_set((place, line), second, above[-1] if above else None))
        above = []
    if above:
        raise _no_elements(above[0])
    if sets[2:] and sets[0].name != sets[0].number and all(s.name == s.number for s in sets[1:]):
        files.note(f'{path}: "{sets[0].name}" is taken as a title, since no other set has a name.')
        sets[0] = replace(sets[0], name=sets[0].number)
    return sets


def _no_elements(line: Line) -> InputError:
    return InputError(
        f'{line[0]}: "{line[1][:40]}" is not followed by two lines of elements. '
        "Restore them or remove the line."
    )


def _element_set(first: Line, second: Line, name: Line | None) -> ElementSet:
    for kind, (place, line) in (("1", first), ("2", second)):
        if not line.startswith(f"{kind} "):
            raise InputError(f"{place}: line {kind} of this element set is missing. Restore it.")
        if not re.fullmatch(_LAYOUT[kind] + r"\d?", line, re.ASCII):
            raise InputError(
                f"{place}: this is not line {kind} of a TLE, which has 69 characters in fixed "
                "columns. Copy it again with all of its spaces."
            )
        if line[_COLUMNS:] not in ("", str(checksum := compute_checksum(line))):
            raise InputError(
                f"{place}: the checksum is {line[-1]}, but the line adds up to {checksum}. "
                f"Fetch it again or, if you edited it, make its last digit {checksum}."
            )
    if first[1][2:7] != second[1][2:7]:
        raise InputError(
            f"{second[0]}: this line is for object {second[1][2:7]}, and the one above for "
            f"{first[1][2:7]}. Restore the lines between them."
        )
    if first[1][62] == "4":
        raise InputError(f"{first[0]}: these are SGP4-XP elements. Use ordinary SGP4 ones.")
    try:
        orbit = Satrec.twoline2rv(first[1], second[1])
    except ValueError:
        raise InputError(f"{first[0]}: the elements cannot be read. Fetch them again.") from None
    if not (1 <= orbit.epochdays < 367 and orbit.no_kozai > 0 and orbit.inclo <= math.pi):
        raise InputError(
            f"{first[0]}: the epoch, mean motion or inclination is out of range. Correct it."
        )
    year = orbit.epochyr + (2000 if orbit.epochyr < 57 else 1900)
    return ElementSet(
        place=first[0],
        name=clean_name(name[1].removeprefix("0 "), name[0]) if name else str(orbit.satnum),
        number=str(orbit.satnum),
        epoch=datetime(year, 1, 1, tzinfo=UTC) + timedelta(orbit.epochdays - 1),
        revolutions_a_day=orbit.no_kozai * 1440 / math.tau,
        eccentricity=orbit.ecco,
        inclination_deg=math.degrees(orbit.inclo),
        node_deg=math.degrees(orbit.nodeo),
        perigee_deg=math.degrees(orbit.argpo),
        anomaly_deg=math.degrees(orbit.mo),
        bstar=orbit.bstar,
    )
