"""What the first lines of a table of samples or variants mean."""

import re
from collections.abc import Sequence
from enum import Enum

from bgen_fast._util.errors import first_few, quoted, warn

# Best first.
SAMPLE_NAMES = (
    *("iid", "id2", "sampleid", "sample", "eid", "feid", "personid", "id", "id1", "finngenid"),
    *("identifier", "ids", "individual", "individualid", "participant", "participanteid"),
    *("participantid", "researchid", "sampleids", "samplename", "samples", "subject", "subjectid"),
)
FAMILY_NAMES = ("fid", "id1", "familyid")
# Best first: the look-up is by rsid.
VARIANT_NAMES = (
    *("rsid", "rsids", "hmrsid", "rs", "rsnumber", "snp", "snps", "id", "ids", "snpid"),
    *("markername", "marker", "markerid", "variantid", "variant", "variants", "varid", "site"),
    "sites",
)
# What stands in a column of ids that its writer had no use for.
FILLERS = frozenset({"", "0", "NA", "na", "NaN", "nan", ".", "-9"})

_ZERO = re.compile(r"0([.,]0+)?([Ee][+-]?0+)?")  # a numeric column's type, as formatted
_TYPES = frozenset("0DBCP")


class SecondRow(Enum):
    """What the row below a sample file's header is."""

    TYPES = "types"
    SAMPLE = "sample"
    EITHER = "either"


def bare_name(name: str) -> str:
    """A column's name without case or punctuation: "id2" for "ID_2", "iid" for "#IID"."""
    return re.sub(r"[\W_]", "", name).lower()


def id_column(names: Sequence[str], types: Sequence[str] = (), table: str = "") -> int | None:
    """The column of sample ids in any table: IID, or else ID_2, or else the best of the others.

    If the `table` is named, a choice between two likely columns gets a warning.
    """
    bare = [bare_name(name) for name in names]
    first = first_named(names)
    if names and names[first] == "sample_id" and "id1" in bare:  # `samples --columns` writes this
        return first

    def may_hold_ids(at: int) -> bool:
        is_typed = at < len(types)
        if is_typed and not _ZERO.fullmatch(types[at]):
            return False
        if bare[at] != "id2" or at == first:
            return bare[at] in SAMPLE_NAMES
        # Elsewhere it is a covariate with such a name.
        is_exact = names[at].upper() == "ID_2"
        is_paired = bare[at - 1] in FAMILY_NAMES or (is_exact and "id1" in bare)
        return is_paired or (at == first + 1 and (is_typed or is_exact))

    found = list(filter(may_hold_ids, range(len(names))))
    key = min(found, key=lambda at: SAMPLE_NAMES.index(bare[at]), default=None)
    if table and key is not None and key != found[0] and bare[key] not in ("iid", "id2"):
        warn(
            f"{table}: the ids could be in any of the columns "
            f"{first_few(names[at] for at in found)}, and {quoted(names[key])} is used. To choose "
            "the column, rename it to IID"
        )
    return key


def sample_file_column(names: Sequence[str], types: Sequence[str] = ()) -> int:
    """By its format, a sample file has its ids in the first column, unless in IID or ID_2."""
    key = id_column(names, types)
    return (
        key if key is not None and bare_name(names[key]) in ("iid", "id2") else first_named(names)
    )


def first_named(names: Sequence[str]) -> int:
    return next((index for index, name in enumerate(names) if name), 0)


def family_column(names: Sequence[str], key: int) -> int | None:
    """The column of family ids that goes with the ids in column `key`."""
    bare = [bare_name(name) for name in names]
    if bare[key] in FAMILY_NAMES:
        return None
    return next((bare.index(name) for name in FAMILY_NAMES if name in bare), None)


def is_filler(cells: Sequence[str]) -> bool:
    """Whether a column names nobody."""
    if cells and cells[0] != cells[-1] and cells[0] not in FILLERS:
        return False
    distinct = set(cells)
    return distinct <= FILLERS or len(distinct) == 1 < len(cells)


def starts_numbered_ids(first: str, below: str) -> bool:
    """Whether id_1 is no column's name here, as ids like it follow."""
    numbered = re.match(r"(?i)\W*(id\W?_?)[12]\b", first)
    digit = "[0-9]" if below else "[3-9]"
    return bool(numbered and re.search(rf"\b{re.escape(numbered[1])}{digit}", below or first))


def second_row(names: Sequence[str], cells: Sequence[str]) -> SecondRow:
    """Tell a row of column types from a sample, by its cells alone."""
    key = sample_file_column(names)
    if len(cells) <= key:
        return SecondRow.SAMPLE
    cells = ["0" if _ZERO.fullmatch(cell) else cell.upper() for cell in cells]
    # A column with no name holds a data frame's row numbers.
    named = [cell for name, cell in zip(names, cells, strict=False) if name and cell]
    if not named or "0" not in (named[0], cells[key]):
        return SecondRow.SAMPLE
    others = set(named) - _TYPES
    if not others:
        return SecondRow.TYPES
    if cells[key] != "0":
        return SecondRow.SAMPLE
    if others <= {"1", "2", "3"} and "P" in named:  # SNPTEST 1 numbered its covariate types
        return SecondRow.TYPES
    # Words may be misspelt types, but no type is a fraction or a longer number.
    measured = any(len(cell) > 1 and re.search("[0-9]", cell) for cell in others)
    return SecondRow.SAMPLE if measured and set(named).isdisjoint("DBCP") else SecondRow.EITHER
