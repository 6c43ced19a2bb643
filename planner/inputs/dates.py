"""Dates in their usual spellings. One with no time zone is UTC."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import cast

from dateutil import parser

_DAY_AND_MONTH = re.compile(r"(\d{1,2})([/.-])(\d{1,2})\2\d{4}(?!\d)")
_DAY_OF_YEAR = re.compile(r"(\d{4})-(\d{3})(?=T|$)")
_MEND = "Write it as 2026-04-27T12:00:00Z"


def find_day_first(texts: Iterable[str]) -> bool | None:
    """Whether dates such as 04/05/2026 have the day first, if any of `texts` shows it."""
    shown = set()
    for text in texts:
        if date := _DAY_AND_MONTH.match(text):
            first, second = int(date[1]), int(date[3])
            if max(first, second) > 12 or date[2] == ".":
                shown.add(second <= 12)
    return shown.pop() if len(shown) == 1 else None


def parse_utc(text: str, day_first: bool | None = None) -> datetime:
    """The instant that `text` names, or a ValueError that says why it names none."""
    text = text.strip()
    if day_first is None:
        day_first = find_day_first([text])
    date = _DAY_AND_MONTH.match(text)
    if date and day_first is None and int(date[1]) != int(date[3]):
        raise ValueError(f"could have the day or the month first. {_MEND}")
    try:
        instant = _parse(text, day_first=bool(date and day_first))
        return instant.replace(tzinfo=instant.tzinfo or UTC).astimezone(UTC)
    except (ValueError, ArithmeticError):
        raise ValueError(f"is not a full date in UTC or with an offset. {_MEND}") from None


def _parse(text: str, day_first: bool) -> datetime:
    if ordinal := _DAY_OF_YEAR.match(text):
        day = datetime(int(ordinal[1]), 1, 1) + timedelta(int(ordinal[2]) - 1)
        if day.year != int(ordinal[1]):
            raise ValueError(text)
        text = day.date().isoformat() + text[ordinal.end() :]
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        # dateutil would read UTC+2 as POSIX does, two hours behind.
        text = re.sub(r"(UTC|GMT)\s*(?=[+-]\d)", "", text)
    # dateutil fills in whatever is missing, so two different fillings must agree.
    one, other = (
        parser.parse(text, default=default, dayfirst=day_first, tzinfos=_known_offset_s)
        for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
    )
    if one != other or str(one.year) not in text:
        raise ValueError(text)
    return cast(datetime, one)


def _known_offset_s(name: str | None, offset_s: int | None) -> int:
    if name and offset_s is None:  # Abbreviations such as CST name several zones.
        raise ValueError(name)
    return offset_s or 0
