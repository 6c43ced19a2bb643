"""Orbit mean-elements messages (CCSDS OMM) as JSON, XML, CSV or KEY = VALUE lines."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from xml.etree import ElementTree

from sgp4.alpha5 import from_alpha5

from planner.inputs.dates import find_day_first, parse_utc
from planner.inputs.records import ElementSet
from planner.inputs.table import Column, Form, Row, parse_table
from planner.inputs.text import Files
from proto.errors import InputError

_ORBIT = (
    "MEAN_MOTION",
    "ECCENTRICITY",
    "INCLINATION",
    "RA_OF_ASC_NODE",
    "ARG_OF_PERICENTER",
    "MEAN_ANOMALY",
)
_MUST_BE = {
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4"),
    "EPHEMERIS_TYPE": ("0", "2", "0.0", "SGP4"),
}
_OMM = Form(
    (
        Column("EPOCH", required=True),
        *(Column(name, required=True, numeric=True) for name in (*_ORBIT, "BSTAR")),
        *(Column(name) for name in ("OBJECT_NAME", "OBJECT_ID", "NORAD_CAT_ID", *_MUST_BE)),
    ),
    open_ended=True,
)
KEY_VALUE_START = re.compile(r"^\s*CCSDS_OMM_VERS\s*=", re.MULTILINE)


def parse_csv(files: Files, path: Path, text: str) -> list[ElementSet]:
    return _element_sets(files, path, parse_table(files, path, text, _OMM)[1])


def parse_json(files: Files, path: Path, text: str) -> list[ElementSet]:
    """One object, a list of them, such a list under a key, or one object a line."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, object_pairs_hook=_Fields)
    values: list[object] = []
    at, space = 0, re.compile(r"\S")
    try:
        while start := space.search(text, at):
            value, at = decoder.raw_decode(text, start.start())
            if isinstance(value, _Fields) and not any(_OMM.find(key) for key, _ in value):
                value = next((inner for _, inner in value if type(inner) is list), value)
            values += value if type(value) is list else [value]
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
            "Mend it there, or fetch the file again."
        ) from None
    except RecursionError:
        raise InputError(f"{path}: the JSON is nested too deeply. Give a list of OMMs.") from None
    rows = []
    for number, value in enumerate(values, 1):
        if not isinstance(value, _Fields):
            raise InputError(f"{path}, object {number}: this is not an OMM. Give a list of them.")
        rows.append(_row(f"{path}, object {number}", value))
    return _element_sets(files, path, rows)


def parse_xml(files: Files, path: Path, text: str) -> list[ElementSet]:
    if "<!ENTITY" in text or re.search("<html", text[:1000], re.IGNORECASE):
        raise InputError(f"{path}: this is a web page or has entities. Use plain OMM XML.")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        line = error.position[0] + text[: text.index("<")].count("\n")
        raise InputError(
            f"{path}, line {line}: not valid XML ({str(error).partition(':')[0]}). "
            "Mend it there, or fetch the file again."
        ) from None
    rows = [
        _row(
            f"{path}, object {number}",
            ((field.tag.rpartition("}")[2], field.text) for field in segment.iter()),
        )
        for number, segment in enumerate(root.iterfind(".//{*}segment"), 1)
    ]
    return _element_sets(files, path, rows)


def parse_key_values(files: Files, path: Path, text: str) -> list[ElementSet]:
    rows = []
    for number, message in enumerate(KEY_VALUE_START.split(text)[1:], 1):
        # A number may be followed by its unit in brackets.
        message = re.sub(r"(?<=\d)[ \t]*\[[a-z1][^\]\n]*\][ \t]*$", "", message, flags=re.MULTILINE)
        fields = re.findall(r"^\s*(\w+)[ \t]*=(.*)", message, re.MULTILINE)
        rows.append(_row(f"{path}, object {number}", fields))
    return _element_sets(files, path, rows)


class _Fields(list[tuple[str, object]]):
    """A JSON object that keeps repeated keys."""


def _row(place: str, fields: Iterable[tuple[str, object]]) -> Row:
    cells: dict[str, str] = {}
    for key, value in fields:
        text = "" if value is None else str(value).strip()
        if text and (name := _OMM.find(key)) and cells.setdefault(name, text) != text:
            raise InputError(f"{place}: {name} has two different values. Remove one.")
    return Row(place, cells)


def _element_sets(files: Files, path: Path, rows: list[Row]) -> list[ElementSet]:
    if not rows:
        raise InputError(f"{path}: there are no OMMs in it. Fetch the elements again.")
    epochs = [row.text("EPOCH") for row in rows]
    day_first = find_day_first(epochs)
    sets = [_element_set(row, day_first) for row in rows]
    if not any(re.search(r":\d\d:\d\d|T\d{6}", epoch) for epoch in epochs):
        files.note(
            f"{path}: no epoch has seconds. If a spreadsheet dropped them, positions are off by "
            "hundreds of kilometres."
        )
    return sets


def _element_set(row: Row, day_first: bool | None) -> ElementSet:
    for field, allowed in _MUST_BE.items():
        if field in row and row.text(field).upper() not in allowed:
            raise row.refuse(field, f"does not suit SGP4. Use elements with {allowed[0]}")
    try:
        epoch = parse_utc(row.cells["EPOCH"], day_first)
    except ValueError as error:
        raise row.refuse("EPOCH", str(error)) from None
    number = _catalogue_number(row)
    if "OBJECT_NAME" in row:
        name = row.name("OBJECT_NAME")
    else:
        name = number or row.name("OBJECT_ID" if "OBJECT_ID" in row else "OBJECT_NAME")
    return ElementSet(
        place=row.place,
        name=name,
        number=number,
        epoch=epoch,
        revolutions_a_day=row.number("MEAN_MOTION", 0.001, 20),
        eccentricity=row.number("ECCENTRICITY", 0, 0.9999999),
        inclination_deg=row.number("INCLINATION", 0, 180),
        node_deg=row.number("RA_OF_ASC_NODE", -360, 360),
        perigee_deg=row.number("ARG_OF_PERICENTER", -360, 360),
        anomaly_deg=row.number("MEAN_ANOMALY", -360, 360),
        bstar=row.number("BSTAR", -100, 100),
    )


def _catalogue_number(row: Row) -> str:
    if "NORAD_CAT_ID" not in row:
        return ""
    if re.fullmatch(r"[A-HJ-NP-Z]\d{4}", text := row.text("NORAD_CAT_ID")):
        return str(from_alpha5(text))
    return str(row.whole("NORAD_CAT_ID", 0, 999_999_999))
