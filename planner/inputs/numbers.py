"""Numbers as people and spreadsheets write them: 1234.5, 1234,5, 1,234.5, 1 234,5."""

import re
from collections.abc import Iterable
from contextlib import suppress

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")


def parse_number(text: str, decimal_mark: str | None = ".") -> float:
    """The value of `text`, or a ValueError that says why it has none.

    `decimal_mark` settles 1,500 and 1.500, which could each be two numbers.
    """
    text = text.replace("\u2212", "-")
    if _EITHER.fullmatch(text):
        mark = text[-4]
        if decimal_mark is None:
            whole, fraction = text.replace(mark, ""), f"{text}0"
            raise ValueError(f"could be read in two ways. Write {whole} or {fraction}")
        if mark != decimal_mark:
            text = text.replace(mark, "")
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text):
        raise ValueError("is not a number. Write digits only, with no unit")
    return float(text)


def find_decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The decimal mark of a table with these numeric cells, or None if they leave it open."""
    certain, doubtful = set(), set()
    for cell in cells:
        if "," not in cell and "." not in cell:
            continue
        if _EITHER.fullmatch(cell):
            doubtful.add(cell[-4])
            continue
        with suppress(ValueError):
            parse_number(cell)
            last = max(",.", key=cell.rfind)
            certain.add(last if cell.count(last) == 1 else ",.".replace(last, ""))
    usual = "," if delimiter == ";" else "."
    if len(certain) == 1:
        (mark,) = certain
        # One stray "2,5" in a file of points must not turn its 1.500 into 1500.
        return mark if mark == usual or doubtful <= {mark} else None
    return usual if not certain and doubtful <= {usual} else None
