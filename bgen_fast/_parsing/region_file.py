"""Files of regions: BED, tables of positions or ranges, and lists such as 1:500-900."""

import re
from decimal import Decimal
from typing import BinaryIO

from bgen_fast._parsing.column_names import bare_name
from bgen_fast._parsing.delimited import Line, filled_lines, separators, split_line
from bgen_fast._parsing.regions import LAST_POSITION, ListedRegion, parse_regions
from bgen_fast._parsing.remarks import MOST_TITLE_LINES, without_total
from bgen_fast._parsing.table_header import COMMENT, find_header
from bgen_fast._parsing.text_file import has_suffix, text_pieces, whole_text
from bgen_fast._util.errors import BgenError, quoted, warn

CHROM_NAMES = ("chrom", "chr", "chromosome", "chrname", "contig", "seqname", "seqnames")
START_NAMES = ("chromstart", "start", "begin", "from", "startpos", "pos", "position", "bp")
END_NAMES = ("chromend", "end", "stop", "to", "endpos")

# R writes 1e+05 only where that is exact. A spreadsheet's 1.23E+08 has been rounded.
_POSITION = re.compile(
    r"[0-9]{1,18}(?:\.00?)?|[0-9]{1,3}(?:,[0-9]{3})+|[0-9](?:\.[0-9]+)?e\+[01][0-9]"
)
_BED_HEADER = re.compile(r'"?(?:track|browser)\b')
_REGION_TEXT = re.compile(r'[\s"]*[^\s,;|"]+:(?:-?[0-9]|\s*[0-9][0-9,]*\s*-)')


def read_regions(file: BinaryIO, name: str) -> list[ListedRegion]:
    """BED counts from 0 and leaves the end out. Everything else has both ends included."""
    text = without_total(whole_text(text_pieces(file, name), name))
    is_bed = has_suffix(name, ".bed")
    header = find_header(text, name, CHROM_NAMES)
    columns = _named_columns(header.names) if header else None
    heading = header.line if header and columns else Line("", 0, 0)
    is_bed |= bool(re.search("(?i)chrom_?start", heading.text))
    regions: list[ListedRegion] = []
    rows: list[tuple[Line, str, int, int | None]] = []
    n_titles = 0
    for line in filled_lines(text):
        is_first = not (regions or rows)
        if _BED_HEADER.match(line.text):
            is_bed = True
        elif line.number < heading.number or line.text == heading.text or COMMENT.match(line.text):
            continue
        elif not columns and _REGION_TEXT.match(line.text):
            regions += _listed(line, name)
        elif row := _row(line.text, columns):
            rows.append((line, *row))
        elif not (columns or is_bed) and len(words := re.findall(r'[^\s,;|"]+', line.text)) == 1:
            regions.append(ListedRegion(words[0], 0, LAST_POSITION))
        elif is_first and n_titles < MOST_TITLE_LINES and _is_prose(line.text):
            n_titles += 1
        else:
            raise _bad_line(name, line, "a chromosome and whole numbers, or a region like 1:5-90")
    return regions + _ranges(rows, is_bed, name)


def _ranges(
    rows: list[tuple[Line, str, int, int | None]], is_bed: bool, name: str
) -> list[ListedRegion]:
    starts = [start for _, _, start, end in rows if end is not None]
    if starts and not is_bed:
        warn(
            f"{name} is not named .bed, so its positions are read as 1-based, with both ends "
            "included. If it is a BED file, give it the extension .bed. Otherwise, write its rows "
            "as 1:500-900"
        )
    regions = []
    for line, chrom, start, end in rows:
        if end is None and is_bed:
            raise _bad_line(name, line, "the three columns of BED: chromosome, start and end")
        if end is not None and end < start:
            raise _bad_line(name, line, "an end that is not before the start")
        first, last = start + is_bed, start if end is None else end
        if first <= last:
            regions.append(ListedRegion(chrom, first, min(last, LAST_POSITION)))
    return regions


def _named_columns(names: list[str]) -> tuple[int, int, int | None] | None:
    bare = list(map(bare_name, names))
    chrom, start, end = (
        next((bare.index(choice) for choice in choices if choice in bare), None)
        for choices in (CHROM_NAMES, START_NAMES, END_NAMES)
    )
    return None if chrom is None or start is None else (chrom, start, end)


def _row(
    line: str, columns: tuple[int, int, int | None] | None
) -> tuple[str, int, int | None] | None:
    for separator in separators(line):
        cells = split_line(line, separator)
        # A third column of letters holds an allele or a name.
        has_end = len(cells) > 2 and not cells[2][:1].isalpha()
        chrom, start, end = columns or (0, 1, 2 if has_end else None)
        if len(cells) <= max(chrom, start, end or 0) or len(cells[chrom].split()) != 1:
            continue
        numbers = [_position(cells[at]) for at in (start, end) if at is not None]
        if None not in numbers:
            return cells[chrom], numbers[0] or 0, numbers[1] if numbers[1:] else None
    return None


def _position(cell: str) -> int | None:
    if not _POSITION.fullmatch(cell):
        return None
    number = Decimal(cell.replace(",", ""))
    return int(number) if number == int(number) else None


def _listed(line: Line, name: str) -> list[ListedRegion]:
    text = re.sub(
        r"\s*([-:\u2013])\s*(?=[0-9][0-9,]*(?![0-9]*:))", r"\1", line.text.partition(" #")[0]
    )
    words = re.findall(r'[^\s;|"]+', text)
    try:
        # A word after a region is its name.
        regions = [r for word in words if ":" in word for r in parse_regions(word, ())]
    except ValueError as error:
        raise BgenError(f"{name}, line {line.number}: {error}") from None
    return [ListedRegion(*region) for region in regions]


def _is_prose(line: str) -> bool:
    words = re.findall(r'[^\s,;|"]+', line)
    return not any(map(str.isdigit, words[0] + "".join(words[1:2])[:1]))


def _bad_line(name: str, line: Line, expected: str) -> BgenError:
    return BgenError(f"{name}, line {line.number}: expected {expected}, found {quoted(line.text)}")
