"""CSV as spreadsheets and people write it, read into records."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence

from .model import TopologyError
from .names import listing, suggestion
from .records import Record, known_key, plain_key
from .units import decimal_mark

MAX_ROWS = 500_000

_DELIMITERS = ",;\t| "
_TITLE_LINES = 50
_BLANKS = {"", "n/a", "null", "-", "–", "—"}
# A spreadsheet runs a cell that begins with one of these as a formula.
_FORMULA = re.compile(r"'*[=+\-@]")
_REMARKS = re.compile("(comment|note|remark|description)s?")
_TEXT_KEYS = {"a", "b", "src", "dst", "name", "srlg"}


def parse_table(
    text: str,
    source: str,
    keys: Sequence[str],
    required: Sequence[str],
    aliases: Mapping[str, str],
) -> list[Record]:
    """The rows below the header, which is the first row that names the `required` columns.

    The delimiter and the decimal mark are those that the file shows. Titles above the header,
    remarks, empty rows and columns, `#` comments and repeats of the header are passed over.
    """
    if text.count("\n") > MAX_ROWS:
        raise TopologyError(f"{source}: more than the limit of {MAX_ROWS:,} rows")
    lines = text.split("\n")
    start, delimiter, header = _find_header(lines, source, keys, required, aliases)
    columns = [known_key(name, keys, aliases) for name in header]
    for name, column in zip(header, columns):
        place = f"{source}, line {start + 1}"
        if name and column is None and not _REMARKS.fullmatch(name):
            raise TopologyError(f"{place}: unknown column {name!r}{suggestion(name, keys)}")
        if column and columns.count(column) > 1:
            raise TopologyError(f"{place}: there are two columns for {column}")

    rows = [
        (place, cells)
        for place, cells in _rows(lines, start + 1, delimiter, source)
        if plain_key(cells[0]) != header[0] or list(map(plain_key, cells)) != header
    ]
    numeric = [column is not None and column not in _TEXT_KEYS for column in columns]
    numbers = {cell for _, cells in rows for cell in itertools.compress(cells, numeric)}
    mark = _decimal_mark(numbers, delimiter)
    remarks = set(filter(_REMARKS.fullmatch, header))
    records = []
    for place, cells in rows:
        values = {}
        for name, cell, is_number in itertools.zip_longest(header, cells, numeric):
            if not cell or (is_number and cell.lower() in _BLANKS) or name in remarks:
                continue
            if not name:
                hint = "; quote a value that holds a comma" if delimiter == "," else ""
                raise TopologyError(f"{place}: {cell[:80]!r} stands under no column{hint}")
            values[name] = cell[1:] if cell[0] == "'" and _FORMULA.match(cell) else cell
        records.append(Record(place, values, mark))
    if not records:
        raise TopologyError(f"{source}: there are no rows below the header")
    return records


def format_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """CSV that `parse_table` reads back, and in which a spreadsheet runs no name as a formula."""
    text = io.StringIO()
    plain = csv.writer(text, lineterminator="\n")
    quoted = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    plain.writerow(header)
    for row in rows:
        cells = [f"'{c}" if isinstance(c, str) and _FORMULA.match(c) else c for c in row]
        # Unquoted, this row would be a comment.
        (quoted if str(cells[0]).startswith("#") else plain).writerow(cells)
    return text.getvalue()


def _find_header(
    lines: Sequence[str],
    source: str,
    keys: Sequence[str],
    required: Sequence[str],
    aliases: Mapping[str, str],
) -> tuple[int, str, list[str]]:
    """The header's line, its delimiter and its names."""
    nearest: tuple[int, int, list[str]] = (0, 0, [])
    commented = None
    for (index, line), delimiter in itertools.product(enumerate(lines[:_TITLE_LINES]), _DELIMITERS):
        try:
            cells = next(csv.reader([line[:4096]], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            continue
        names = [plain_key(cell) for cell in cells]
        known = {known_key(name, keys, aliases) for name in names} - {None}
        # A title such as "Links from a to b" holds the required words too.
        if delimiter == " " and len(known) < len(set(names) - {""}):
            continue
        if known.issuperset(required):
            if not line.lstrip().startswith("#"):
                return index, delimiter, names
            commented = commented or (index, delimiter, names)
        if len(known) > nearest[0]:
            nearest = len(known), index, [key for key in required if key not in known]
    if commented:
        return commented
    _, index, missing = nearest
    cause = f"the header lacks {listing(missing)}" if missing else "there is no header"
    raise TopologyError(
        f"{source}, line {index + 1}: {cause}; it must name the columns {listing(required)}"
    )


def _rows(
    lines: Sequence[str], start: int, delimiter: str, source: str
) -> Iterator[tuple[str, list[str]]]:
    """Each row that holds anything, with its place. No value of ours spans lines."""
    for number, line in enumerate(lines[start:], start + 1):
        if line.lstrip().startswith("#"):
            continue
        place = f"{source}, line {number}"
        if line.count('"') % 2 and re.search(f'(^|[{delimiter}]) ?"[^"]*$', line):
            raise TopologyError(f"{place}: a quotation mark is not closed")
        try:
            row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise TopologyError(f"{place}: {error}") from None
        cells = [cell.strip() for cell in row]
        if any(cells):
            yield place, cells


def _decimal_mark(numbers: set[str], delimiter: str) -> str:
    """The file's decimal mark, or nothing if it shows neither or both."""
    marks = {mark for mark in map(decimal_mark, numbers) if mark}
    # Spreadsheets turn to semicolons where the comma is the decimal mark.
    if not marks and delimiter == ";" and any("," in number for number in numbers):
        return ","
    return marks.pop() if len(marks) == 1 else ""
