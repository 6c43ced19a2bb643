"""Orbital elements in any of their forms, told apart by content."""

import re
from pathlib import Path

from planner import limits
from planner.inputs import omm, tle
from planner.inputs.records import ElementSet
from planner.inputs.text import Files
from proto.errors import InputError


def read_elements(files: Files, path: Path) -> list[ElementSet]:
    text = files.text(path)
    if re.match(r"\s*(\{|\[\s*[\[\]{\"\d])", text) or re.search(r'"EPOCH"\s*:', text[:100_000]):
        parse = omm.parse_json
    elif text.lstrip().startswith("<"):
        parse = omm.parse_xml
    elif omm.KEY_VALUE_START.search(text):
        parse = omm.parse_key_values
    elif re.search(r"MEAN[ _-]?(MOTION|ANOMALY)", text[:100_000], re.IGNORECASE):
        parse = omm.parse_csv
    elif tle.ELEMENT_LINE.search(text):
        parse = tle.parse_tle
    else:
        first = text.strip().partition("\n")[0][:60]
        found = f'it begins "{first}"' if first else "it is empty"
        raise InputError(
            f"{path}: no orbital elements; {found}. Give TLEs, or OMMs as JSON, XML or CSV."
        )
    sets = parse(files, path, text)
    limits.check_count(
        len(sets), limits.MAX_ELEMENT_SETS, f"element sets in {path}", "Keep one constellation."
    )
    return sets
