"""CSV as spreadsheets and people write it, read into records."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

from ..model import TopologyError
from ..names import listing
from .headings import Columns, Heading, plain_key, recognise, unit_of_key
from .records import Record, heading_among, is_blank
from .units import decimal_mark, is_bare, with_decimal_point

MAX_ROWS = 500_000
DELIMITERS = ",;\t| "

_TITLE_LINES = 50
# A spreadsheet runs a cell that begins with one of these as a formula.
_FORMULA = re.compile(r"'*[=+\-@]")
# What it leaves in a cell whose formula failed. This begins as a comment does.
FAILED_FORMULA = re.compile(r"#(N/A|NAME\?|(REF|VALUE|DIV/0|NUM|NULL|SPILL|CALC|ERROR)!)")
_REMARKS = re.compile("(comment|note|remark|description)s?")
_ROW_NUMBERS = re.compile(r"(unnamed_[0-9_]+|index)")  # As pandas calls them.
_END_KEYS = {"a", "b", "src", "dst"}
_TEXT_KEYS = {*_END_KEYS, "name", "srlg", "description"}

Rows = list[tuple[str, list[str]]]  # The place and the cells of each.


class NoHeader(TopologyError):
    """No row names the columns that the table needs."""


def parse_table(
    text: str, source: str, known: Columns, notes: list[str], unused: dict[str, None] | None = None
) -> list[Record]:
    """The rows below the header, which is the first row that names the required columns.

    The delimiter and the decimal mark are those that the file shows. Titles above the header,
    row numbers, remarks, empty rows and columns, `#` comments and repeats of the header are passed
    over. So are unknown columns, if there is an `unused` to name them in.
    """
    lines = split_lines(text, source)
    start, delimiter, header = find_header(lines, source, known)
    note_titles(lines[:start], notes)
    try:
        columns = _columns(header, known, unused)
    except ValueError as error:
        raise TopologyError(f"{source}, line {start + 1}: {error}") from None
    rows = [
        (place, cells)
        for place, cells in split_rows(lines, delimiter, source, start + 1)
        if plain_key(cells[0]) != header[0] or list(map(plain_key, cells)) != header
    ]
    numeric = [column is not None and column.key not in _TEXT_KEYS for column in columns]
    numbers = {cell for _, cells in rows for cell in itertools.compress(cells, numeric)}
    mark = table_decimal_mark(numbers, delimiter)
    blanks = [_blanks(column, numbers) for column in columns]
    passed_over = [not column and (bool(header[i]) or i == 0) for i, column in enumerate(columns)]
    ends = [column is not None and column.key in _END_KEYS for column in columns]
    records = []
    for place, cells in rows:
        check_ends(itertools.compress(cells, ends), place)
        values = {}
        for name, cell, blank, skip in itertools.zip_longest(header, cells, blanks, passed_over):
            if not cell or skip or cell in (blank or ()):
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
    for row in itertools.chain([header], rows):
        cells = [f"'{c}" if isinstance(c, str) and _FORMULA.match(c) else c for c in row]
        # Unquoted, this row would be a comment.
        (quoted if str(cells[0]).startswith("#") else plain).writerow(cells)
    return text.getvalue()


def split_lines(text: str, source: str) -> list[str]:
    if text.count("\n") > MAX_ROWS:
        raise TopologyError(f"{source}: more than the limit of {MAX_ROWS:,} rows")
    return text.split("\n")


def is_comment(line: str) -> bool:
    return line.lstrip().startswith("#") and not FAILED_FORMULA.match(line.lstrip())


def check_ends(names: Iterable[str], place: str) -> None:
    """Taken as a name, a failed formula would join all the rows that have it."""
    for name in filter(FAILED_FORMULA.fullmatch, names):
        raise TopologyError(f"{place}: {name} is a spreadsheet's error, and not a name")


def note_titles(lines: Sequence[str], notes: list[str]) -> None:
    """Say which of these lines, which stand above the data, are passed over and are no comments."""
    titles = [line.strip(DELIMITERS) for line in lines]
    if titles := [repr(each[:40]) for each in titles if not re.match("$|#|sep=", each)]:
        notes.append(f"Passed over as a title: {listing(titles, most=3)}.")


def _columns(
    header: Sequence[str], known: Columns, unused: dict[str, None] | None
) -> list[Heading | None]:
    columns: list[Heading | None] = []
    for name in header:
        column = None
        if _REMARKS.fullmatch(name) and name not in known.keys:
            if unused is not None:
                unused[name] = None
        elif name and not _ROW_NUMBERS.fullmatch(name):
            column = heading_among(name, header, known.keys, known.aliases, unused, "column")
        if column and any(other and other.key == column.key for other in columns):
            raise ValueError(f"there are two columns for {column.key}")
        columns.append(column)
    return columns


def _blanks(column: Heading | None, cells: set[str]) -> set[str]:
    """Those of the `cells` that mean no value in this column. Protection `none` is a value."""
    if column is None or column.key in _TEXT_KEYS:
        return set()
    words = () if unit_of_key(column.key) else ("none", "na")
    return {cell for cell in cells if is_blank(cell) and cell.lower() not in words}


def find_header(lines: Sequence[str], source: str, columns: Columns) -> tuple[int, str, list[str]]:
    """The header's line, its delimiter and its names."""
    keys, required, aliases = columns
    nearest: tuple[int, int, list[str]] = (0, 0, [])
    commented = None
    for (index, line), delimiter in itertools.product(enumerate(lines[:_TITLE_LINES]), DELIMITERS):
        bare = line[:4096].removeprefix("#")
        try:
            cells = next(csv.reader([bare], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            continue
        names = [plain_key(cell) for cell in cells]
        known = {_key_of(name, keys, aliases) for name in names} - {None}
        # A title such as "Links from a to b" holds the required words too.
        if delimiter == " " and len(known) < len(set(names) - {""}) and not _aligned(lines, index):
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
    raise NoHeader(
        f"{source}, line {index + 1}: {cause}; it must name the columns {listing(required)}"
    )


def _key_of(name: str, keys: Sequence[str], aliases: Mapping[str, str]) -> str | None:
    with suppress(ValueError):
        return (heading := recognise(name, keys, aliases)) and heading.key
    # A rate in bytes, which is refused once the header is found.
    return next(key for key in keys if unit_of_key(key) == "mbps")


def _aligned(lines: Sequence[str], index: int) -> bool:
    """Whether the lines that follow have as many words as this one, and a number among them."""
    width = len(lines[index].split())
    below = filter(None, map(str.split, lines[index + 1 : index + 10]))
    fitting = [len(words) == width and any(map(is_bare, words)) for words in below]
    return bool(fitting) and all(fitting) and not any(map(is_bare, lines[index].split()))


def split_rows(
    lines: Sequence[str], delimiter: str, source: str, start: int = 0
) -> Iterator[tuple[str, list[str]]]:
    """Each row that holds anything, with its place. No value of ours spans lines."""
    for number, line in enumerate(lines[start:], start + 1):
        if is_comment(line):
            continue
        place = f"{source}, line {number}"
        if line.count('"') % 2 and re.search(f'(^|[{delimiter}]) ?"([^"]|"")*$', line):
            raise TopologyError(f"{place}: a quotation mark is not closed")
        try:
            row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise TopologyError(f"{place}: {error}") from None
        cells = [cell.strip() for cell in row]
        if any(cells):
            yield place, cells


def table_decimal_mark(numbers: set[str], delimiter: str) -> str:
    """The file's decimal mark, or nothing if it shows neither or both."""
    marks = {mark for mark in map(decimal_mark, numbers) if mark}
    # Spreadsheets turn to semicolons where the comma is the decimal mark.
    if not marks and delimiter == ";" and any("," in number for number in numbers):
        return ","
    return marks.pop() if len(marks) == 1 else ""


def with_point(cell: str, mark: str, place: str) -> str:
    """A cell in which `1,500` or `1.500` is settled by its table's decimal mark, if it has one."""
    try:
        return with_decimal_point(cell, mark) if mark else cell
    except ValueError as error:
        raise TopologyError(f"{place}: {error}") from None
