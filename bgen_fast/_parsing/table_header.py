"""Finds the header of any table or list, and the columns that a user asks for in it."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice, zip_longest
from typing import NamedTuple

from bgen_fast._parsing.column_names import (
    SAMPLE_NAMES,
    SecondRow,
    bare_name,
    second_row,
    starts_numbered_ids,
)
from bgen_fast._parsing.delimited import SPACES, TOP, Line, filled_lines, separators, split_line
from bgen_fast._parsing.remarks import MOST_TITLE_LINES, has_digit, is_prose, sounds_like_title
from bgen_fast._parsing.text_file import has_suffix
from bgen_fast._util.errors import BgenError, first_few, quoted

LINES_SEARCHED = 500  # below comments or a title
SHOWN_COLUMNS = 20
ROW_NAMES = ""  # the name of a first column that has none, as R and pandas write it

# Names of columns that are also the words of titles.
PLAIN_WORDS = frozenset(
    {"sample", "samples", "individual", "participant", "subject", "snp", "snps", "marker"}
    | {"variant", "variants", "site", "sites", "ids"}
)

# Neither a missing value nor a spreadsheet's error starts a comment.
COMMENT = re.compile(r'^[ \t"]*(?:sep=.?"?$|#(?!N/?A\b|[A-Z/0]+[!?]).*)', re.MULTILINE)
REMARKS = ("# ", "##")
_NUMBER = re.compile(r"[-+]?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?")
_NUMBERED_RANGE = re.compile(r"(.*?)(?:([0-9]+)-(?:\1)?([0-9]+)|\{([0-9]+):([0-9]+)\})")


class TableHeader(NamedTuple):
    table: str  # its name, for messages
    names: list[str]
    line: Line = TOP
    separator: str = "\t"
    below: Line | None = None  # the first line under it that is no comment
    second: SecondRow = SecondRow.SAMPLE  # what that line looks like
    remarks: str = ""  # the text up to its end
    categorical: frozenset[str] = frozenset()  # the columns that a data frame marks so

    @property
    def types(self) -> list[str]:
        """Those of a sample file's columns."""
        if self.below is None or self.second is not SecondRow.TYPES:
            return []
        return split_line(self.below.text, self.separator)

    @property
    def last_line(self) -> Line:
        """The last above the rows."""
        return self.below if self.below and self.types else self.line

    def find(self, choices: Iterable[str]) -> str | None:
        """The column whose bare name comes first among `choices`."""
        return next(iter(self.find_all(choices, 1)), None)

    def find_all(self, choices: Iterable[str], most: int | None = None) -> list[str]:
        bare: dict[str, list[str]] = {}
        for name in self.names:
            bare.setdefault(bare_name(name), []).append(name)
        found = [bare[choice] for choice in map(bare_name, choices) if choice in bare][:most]
        for names in found:
            if names[1:]:
                raise BgenError(
                    f"{self.table} has the columns {first_few(names)}. Keep only one of these "
                    "columns"
                )
        return [names[0] for names in found]

    def named(self, request: str) -> list[str] | None:
        """The columns that a name or a range stands for. Case may differ, but no punctuation."""
        if name := self._column(request):
            return [name]
        if numbered := _NUMBERED_RANGE.fullmatch(request):
            first, last = filter(None, numbered.groups()[1:])
            numbers = range(int(first), int(last) + 1)[: len(self.names)]
            names = [self._column(f"{numbered[1]}{number:0{len(first)}}") for number in numbers]
            return list(filter(None, names)) if names and all(names) else None
        # As in plink, two names with a dash between them take in the columns between them.
        for dash in (match.start() for match in re.finditer("-", request)):
            start, end = self._column(request[:dash]), self._column(request[dash + 1 :])
            if start and end:
                return self.names[self.names.index(start) : self.names.index(end) + 1] or None
        return None

    def shown(self) -> str:
        return first_few(filter(None, self.names), SHOWN_COLUMNS)

    def _column(self, request: str) -> str | None:
        if request in self.names:
            return request
        alike = [name for name in self.names if name.casefold() == request.lstrip("#").casefold()]
        if alike[1:]:
            raise BgenError(
                f"{self.table}: {quoted(request)} could mean any of the columns {first_few(alike)}"
            )
        return alike[0] if alike else None


def named_columns(headers: Sequence[TableHeader], requests: Iterable[str]) -> list[list[str]]:
    """For each table, its columns among the requests, which may be joined by commas."""
    found: list[dict[str, None]] = [{} for _ in headers]
    for whole in requests:
        is_one = any(header.named(whole) for header in headers)
        for request in [whole] if is_one else filter(None, map(str.strip, whole.split(","))):
            matches = [header.named(request) for header in headers]
            if not any(matches):
                raise BgenError(
                    f"{' or '.join(header.table for header in headers)} has no column "
                    f"{quoted(request)}. The columns are "
                    f"{', '.join(map(TableHeader.shown, headers))}"
                )
            for names, some in zip(found, matches, strict=True):
                names |= dict.fromkeys(some or ())
    return list(map(list, found))


class _Reading(NamedTuple):
    """A line as a header, with one separator."""

    header: TableHeader
    known: set[str]
    fits: bool  # whether a row of its width follows
    heads_ids: bool  # whether a known name has a cell with digits below it

    @property
    def is_typed(self) -> bool:
        return self.header.second is SecondRow.TYPES

    def merit(self) -> tuple[bool, ...]:
        names = self.header.names
        has_id_2 = "id2" in map(bare_name, names)
        return self.is_typed, self.fits, has_id_2, bool(names[0]), all(names[1:])


def find_header(
    text: str,
    table: str,
    keys: Collection[str],
    is_optional: bool = True,
    is_sample_file: bool = False,
) -> TableHeader | None:
    """The line that has a column with one of the bare names in `keys`, below any title.

    Where a header `is_optional`, it may have one column, and only a title can stand above it.
    Otherwise anything can, and the rows may begin with names of their own. In a sample file, a
    row of types marks the line above it as the header, whatever its names.
    """
    lines = list(islice(filled_lines(text), LINES_SEARCHED))
    rows = [line for line in lines if not COMMENT.match(line.text)]
    is_sample_file |= has_suffix(table, ".sample")
    best: _Reading | None = None
    n_above = 0
    for line, following in zip_longest(lines, lines[1:]):
        n_above += n_above < len(rows) and rows[n_above].number < line.number
        above = rows[:n_above]
        if best and best.fits and line.number > best.header.line.number + MOST_TITLE_LINES:
            break
        below = next((row for row in rows[n_above : n_above + 2] if row.number > line.number), None)
        place, may_be_typed = (
            TableHeader(table, [], line, below=below),
            following == below and not above,
        )
        readings = [
            each
            for each in _readings(place, keys, is_optional, is_sample_file)
            if each.known
            or (may_be_typed and each.is_typed and (is_sample_file or "missing" in line.text))
        ]
        found = max(readings, key=_Reading.merit, default=None)
        if found and _may_follow(above, found, is_optional) and _outranks(found, best):
            best = found
    return best.header._replace(remarks=text[: best.header.line.end]) if best else None


def _readings(
    place: TableHeader, keys: Collection[str], is_optional: bool, is_sample_file: bool
) -> Iterator[_Reading]:
    text, below = place.line.text, place.below.text if place.below else ""
    if starts_numbered_ids(text, below):
        return
    marks, is_remark = separators(text), text.startswith(REMARKS)
    # "Sample ID" is one name, and an id that the command wrote may hold a space.
    is_one_name = " " in text.strip() and not (is_sample_file and below.split()[1:])
    if (is_one_name or text == "sample_id") and marks == [SPACES] and bare_name(text) in keys:
        marks.insert(0, "\t")
    for separator in marks:
        names, cells = split_line(text.lstrip("# "), separator), split_line(below, separator)
        if len(names) < (1 if is_optional and not is_remark else 2):
            continue
        has_row_names = len(cells) == len(names) + 1 and _is_row_name(below, cells, separator)
        names = [ROW_NAMES] * (has_row_names and not is_optional) + names
        bare, second = list(map(bare_name, names)), second_row(names, cells)
        known = {name for name in bare if name in keys}
        is_sparse = separator != SPACES and len(cells) < len(names) <= below.count(separator) + 1
        fits = len(cells) == len(names) or is_sparse or second is SecondRow.TYPES
        # A title or a comment may also mention ids.
        is_wordy = separator == SPACES and (sounds_like_title(text) or 0 < len(cells) < len(names))
        is_plain = known <= PLAIN_WORDS and not (is_sample_file and fits)
        may_be_title = is_remark or is_plain or (text[0] == "#" and not fits)
        if is_optional and is_wordy and may_be_title and second is not SecondRow.TYPES:
            continue
        if fits or not is_remark:
            header = place._replace(names=names, separator=separator, second=second)
            pairs = zip(bare, cells, strict=False)
            yield _Reading(header, known, fits, any(n in known and has_digit(c) for n, c in pairs))


def _is_row_name(line: str, cells: list[str], separator: str) -> bool:
    """R's write.table leaves the first name out. Between commas, it may be a decimal one."""
    return line.startswith('"') or (
        separator != "," and (cells[0].isdigit() or cells[0] in cells[1:])
    )


def _may_follow(above: list[Line], found: _Reading, is_optional: bool) -> bool:
    """Whether these lines can be a title. A row with a cell such as ID or EA is like the others."""
    if (
        above
        and _are_alike(above[-1], found.header)
        and not (found.heads_ids and sounds_like_title(above[-1].text))
    ):
        return False
    if not is_optional or (found.fits and len(found.known) > 1):
        return True
    stands_out = found.heads_ids or found.header.names[1:] or not found.known <= PLAIN_WORDS
    return len(above) <= MOST_TITLE_LINES and all(
        is_prose(line.text) or (stands_out and not has_digit(line.text)) for line in above
    )


def _outranks(found: _Reading, earlier: _Reading | None) -> bool:
    if earlier is None:
        return True
    old, new = earlier.header, found.header
    is_comment = bool(COMMENT.match(old.line.text))
    if not found.fits:
        return is_comment and not earlier.fits and not COMMENT.match(new.line.text)
    if new.below == old.below:  # It is a comment, and may be a header such as #FID IID.
        return not new.line.text.startswith(REMARKS) or old.line.text.startswith(REMARKS)
    is_spaced = old.separator == SPACES or len(old.names) == 1
    is_title = (
        not earlier.fits
        or (" " in old.line.text and bare_name(old.line.text) in SAMPLE_NAMES)
        or old.line.text.startswith(REMARKS)
        or (is_spaced and (sounds_like_title(old.line.text) or new.separator != old.separator))
    )
    # Columns may be named by numbers, but a row is more often the cause of such a likeness.
    if new.below and _are_alike(new.below, new):
        is_surely_title = not earlier.fits and sounds_like_title(old.line.text)
        return is_surely_title or (is_title and found.heads_ids)
    if not earlier.fits:
        return True
    has_rows = old.below and old.below.number < new.line.number and has_digit(old.below.text)
    if earlier.is_typed or has_rows or new.names == old.names:
        return False
    return is_title or found.heads_ids or len(found.known) > len(earlier.known)


def _are_alike(line: Line, header: TableHeader) -> bool:
    """Whether two lines have numbers, or ids of one series, in the same column."""
    shapes = [
        [_NUMBER.sub("9", cell) for cell in split_line(some.text, header.separator)]
        for some in (line, header.line)
    ]
    return len(shapes[0]) == len(shapes[1]) and any(
        ours == theirs and "9" in ours for ours, theirs in zip(*shapes, strict=True)
    )
