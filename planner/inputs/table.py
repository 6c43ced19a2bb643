"""Tables as people and spreadsheets save them: any delimiter, a title, blank rows, any case."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from functools import cached_property
from itertools import islice
from pathlib import Path

from planner.inputs.numbers import find_decimal_marks, parse_number
from planner.inputs.text import Files, clean_name
from proto.errors import InputError, suggest

_DELIMITERS = ",;\t| "
_HEADER_WITHIN = 50
_NO_VALUE = {"-", "na", "n/a", "null", "none"}
_TOTAL = {"total", "totals", "sum"}
_THOUSANDS = re.compile(r"([1-9]\d{0,2})[.,](?!000)(\d{3})")
Record = tuple[int, list[str]]


@dataclass(frozen=True)
class Column:
    name: str
    aliases: tuple[str, ...] = ()
    required: bool = False
    numeric: bool = False


@dataclass(frozen=True)
class Form:
    """One kind of table."""

    columns: tuple[Column, ...]
    headless: Callable[[list[str]], Sequence[str] | None] | None = None
    """For a file with no header: the names of the columns, judged from its first row."""
    open_ended: bool = False
    """Whether further columns belong to the format, and so need no remark."""
    max_rows: int | None = None
    """Reading stops there, so that an oversized file is refused quickly."""

    @cached_property
    def _names(self) -> dict[str, str]:
        return {_key(name): c.name for c in self.columns for name in (c.name, *c.aliases)}

    def find(self, heading: str) -> str | None:
        return self._names.get(_key(heading))

    def lacks(self, headings: Sequence[str]) -> list[str]:
        found = set(map(self.find, headings))
        return [c.name for c in self.columns if c.required and c.name not in found]


@dataclass(frozen=True, slots=True)
class Row:
    """The cells of one row that hold a value, by column."""

    place: str
    cells: dict[str, str]
    decimal_marks: Mapping[str, str | None] = field(default_factory=dict)
    """By column; a point if absent."""

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def text(self, column: str) -> str:
        if column not in self.cells:
            raise InputError(f"{self.place}: {column} has no value. Give one or remove the row.")
        return self.cells[column]

    def name(self, column: str) -> str:
        return clean_name(self.text(column), self.place)

    def refuse(self, column: str, why: str) -> InputError:
        return InputError(f'{self.place}: {column} "{self.cells[column][:40]}" {why}.')

    def number(self, column: str, low: float, high: float) -> float:
        text = self.text(column)
        try:
            value = parse_number(text, self.decimal_marks.get(column, "."))
        except ValueError as error:
            raise self.refuse(column, str(error)) from None
        if not low <= value <= high:
            raise self.refuse(column, f"is out of range. Use {low:,.12g} to {high:,.12g}")
        return value

    def whole(self, column: str, low: int, high: int) -> int:
        # Whatever the decimal mark, the only whole number that 1,500 can be is 1500.
        if thousands := _THOUSANDS.fullmatch(self.text(column)):
            return Row(self.place, {column: thousands[1] + thousands[2]}).whole(column, low, high)
        value = self.number(column, low, high)
        if not value.is_integer():
            raise self.refuse(column, "must be a whole number")
        return int(value)

    def scaled(self, column: str, unit: int, low: float, high: float) -> int | None:
        """An optional value in whole small units: milliseconds as nanoseconds, say."""
        return round(self.number(column, low, high) * unit) if column in self else None


def read_table(files: Files, path: Path, *forms: Form) -> tuple[Form, list[Row]]:
    """The rows of a file in one of `forms`, and which form that is."""
    return parse_table(files, path, files.text(path), *forms)


def parse_table(files: Files, path: Path, text: str, *forms: Form) -> tuple[Form, list[Row]]:
    form, delimiter, header = _find_header(path, text, forms)
    names = _column_names(files, f"{path}, line {header[0]}", form, header[1])
    numeric = {column.name for column in form.columns if column.numeric}
    remarks: dict[str, list[int]] = defaultdict(list)
    found = []
    for line, cells in _body(path, text, delimiter, header, remarks):
        values = {name: cell for name, cell in zip(names, cells, strict=False) if name and cell}
        words = [cell for name, cell in values.items() if name not in numeric]
        if cells[0].casefold() in _TOTAL and words in ([], cells[:1]):
            remarks["skipped as a row of totals"].append(line)
            continue
        for name in numeric & values.keys():
            if values[name].casefold() in _NO_VALUE:
                remarks[f'"{values.pop(name)}" taken as blank'].append(line)
            elif "_" in name:  # "10 ms" under delay_ms.
                values[name] = values[name].removesuffix(name.rpartition("_")[2]).rstrip()
        found.append((line, values))
        if form.max_rows and len(found) > form.max_rows:
            raise InputError(
                f"{path}, line {line}: over the limit of {form.max_rows:,} rows. Remove some."
            )
    if not found:
        raise InputError(f"{path}: there are no rows below the header. Add at least one.")
    for remark, lines in remarks.items():
        more = f" and {len(lines) - 1} more" if lines[1:] else ""
        files.note(f"{path}, line {lines[0]}{more}: {remark}.")
    marks = find_decimal_marks(
        {name: {values[name] for _, values in found if name in values} for name in numeric},
        usual="," if delimiter == ";" else ".",
    )
    return form, [Row(f"{path}, line {line}", values, marks) for line, values in found]


def _body(
    path: Path, text: str, delimiter: str, header: Record, remarks: dict[str, list[int]]
) -> Iterator[Record]:
    """The rows of data. Whatever else is below the header gets a remark or is refused."""
    header_line, headings = header
    width = max(i for i, heading in enumerate(headings, 1) if heading)
    for line, cells in _records(path, text, delimiter):
        if line < header_line and _looks_like_data(cells, width):
            raise InputError(f"{path}, line {line}: this row is above the header. Move it below.")
        if line <= header_line or cells == headings:  # Files joined end to end repeat it.
            continue
        if any("\n" in cell and cell.count(delimiter) >= width - 1 for cell in cells):
            raise _open_quote(path, line)
        if _is_comment(cells):
            remarks["skipped as a comment"].append(line)
            continue
        if any(cells[width:]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells, where {width} are expected. "
                f"Put quotes around any value that contains {delimiter!r}."
            )
        if len(cells) < width:
            remarks["the missing last cells are taken as blank"].append(line)
        if cells[0].startswith("#"):
            remarks['read as data, since a comment starts with "# "'].append(line)
        yield line, cells


def _open_quote(path: Path, line: int) -> InputError:
    return InputError(f"{path}, line {line}: a quote opened here runs into later rows. Close it.")


def _key(heading: str) -> str:
    """'Delay (ms)', 'delay_ms' and 'DelayMs' are the same heading."""
    return re.sub(r"[\W_]+", "", heading.casefold())


def _is_comment(cells: list[str]) -> bool:
    first = cells[0]
    return first.startswith("# ") or first == "#" or (first[:1] == "#" and not any(cells[1:]))


def _looks_like_data(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    has_number = any(re.fullmatch(r"-?[\d.,]+", cell) for cell in filled)
    return len(filled) == width and has_number and not _is_comment(cells)


def _records(path: Path, text: str, delimiter: str) -> Iterator[Record]:
    """Each row that is not blank, with the line on which it starts."""
    if delimiter == " ":
        text = text.replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise _open_quote(path, line) from None


def _find_header(path: Path, text: str, forms: Sequence[Form]) -> tuple[Form, str, Record]:
    """The form, the delimiter and the header. A file with no header gets one, on line 0."""
    head = text[:100_000]
    tops = {d: list(islice(_records(path, head, d), _HEADER_WITHIN)) for d in _DELIMITERS}
    if not tops[","]:
        raise InputError(f"{path}: the file is empty. {_expected(forms[0])}")
    candidates = [
        (form, delimiter, (line, cells))
        for delimiter, records in tops.items()
        for line, cells in records
        for form in forms
        if len(cells) < 1000 and any(map(form.find, cells))
    ]
    if complete := [c for c in candidates if not c[0].lacks(c[2][1])]:
        return max(complete, key=_columns_known)
    for form in forms:
        for delimiter, records in tops.items():
            first = next((cells for _, cells in records if not _is_comment(cells)), [])
            if form.headless and (headings := form.headless(first)):
                return form, delimiter, (0, list(headings))
    if not candidates:
        raise InputError(f"{path}, line {tops[','][0][0]}: no header. {_expected(forms[0])}")
    form, _, (line, cells) = max(candidates, key=_columns_known)
    missing = form.lacks(cells)[0]
    near = suggest(missing, [cell for cell in cells if not form.find(cell)])
    mend = near.replace("Did you mean", "Is it") + " Rename it." if near else f" {_expected(form)}"
    raise InputError(f'{path}, line {line}: the header has no column "{missing}".{mend}')


def _columns_known(candidate: tuple[Form, str, Record]) -> int:
    form, _, (_, cells) = candidate
    return len(set(map(form.find, cells)) - {None})


def _expected(form: Form) -> str:
    return f"It needs the columns {', '.join(c.name for c in form.columns if c.required)}."


def _column_names(files: Files, place: str, form: Form, headings: list[str]) -> list[str | None]:
    """Our name for each column of the file, or None for one that we do not use."""
    names = [form.find(heading) for heading in headings]
    absent = [column.name for column in form.columns if column.name not in names]
    unused = []
    for heading, name in zip(headings, names, strict=True):
        if name and names.count(name) > 1:
            raise InputError(f"{place}: two columns give {name}. Remove one.")
        if name or not heading or form.open_ended:
            continue
        # A misspelt optional column would otherwise lose its values to the defaults.
        for known in absent:
            alike = SequenceMatcher(None, _key(heading), _key(known)).ratio() >= 0.75
            if alike or ("_" in known and _key(heading).startswith(_key(known.rsplit("_", 1)[0]))):
                raise InputError(f'{place}: unknown column "{heading}". Did you mean "{known}"?')
        unused.append(f'"{heading}"')
    if unused:
        files.note(f"{place}: columns not used: {', '.join(unused)}.")
    return names
