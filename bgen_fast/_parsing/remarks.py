"""The lines that people put around their data: comments, titles and totals."""

import re
from itertools import islice

from bgen_fast._parsing.delimited import Line, filled_lines
from bgen_fast._util.errors import quoted, warn

LINES_SEARCHED = 100  # for what a title stands out from
MOST_TITLE_LINES = 5

_COMMENT = re.compile(r'^(?:#(?:[# \t].*)?|"?sep=."?)$', re.MULTILINE)
_TOTAL = re.compile(r'(?i)[\s,;|"]*(?:grand |sub)?totals?(?:[\s,;|:"].*)?')
_TITLE_WORD = re.compile(
    r"(?i)(?<![\w-])(?:the|of|to|for|from|in|my|our|list|lists|keep|remove|exclude|file|export|"
    r"exported|report|table|sheet|selected|chosen|withdrawn|withdrawals|excluded|included|samples|"
    r"participants|subjects|individuals|people|cases|controls|cohort|batch|study|variants|snps|"
    r"lead|top|regions|generated|created)(?![\w-])"
)
_WORDS = re.compile(r'[^\s,;|"]+')


def without_comments(text: str) -> str:
    """Lines that start with "# " or "##" are left empty, so that the others keep their numbers."""
    return _COMMENT.sub("", text) if "#" in text or "sep=" in text else text


def without_total(text: str) -> str:
    """Drops the last row if a spreadsheet's sums are in it."""
    end = len(text)
    while end and text[end - 1] in ' \t\n,;|"':
        end -= 1
    start = text.rfind("\n", 0, end) + 1
    return text[:start] if start and _TOTAL.fullmatch(text, start, end) else text


def without_title(text: str, name: str) -> str:
    """Empties the lines of prose at the top of a list that has no header."""
    for _ in range(MOST_TITLE_LINES):
        first, *below = list(islice(filled_lines(text), LINES_SEARCHED)) or [Line("", 0, 0)]
        if not below or not _is_title(first, below, name):
            break
        text = emptied(text, first)
    return text


def emptied(text: str, line: Line) -> str:
    return text[: line.end - 1 - len(line.text)] + text[line.end - 1 :]


def sounds_like_title(line: str) -> bool:
    return bool(_TITLE_WORD.search(line)) and len(line.replace('"', " ").split(" ")) > 1


def is_prose(line: str) -> bool:
    return bool(re.search(r"[^\W\d_]\W? +\w", line)) or _WORDS.findall(line)[-1].endswith(":")


def _is_title(line: Line, below: list[Line], name: str) -> bool:
    if not is_prose(line.text):
        return False
    words, is_numberless = _WORDS.findall(line.text), not has_digit(line.text)
    has_title_word = bool(_TITLE_WORD.search(line.text)) and (
        len(words) > 2 or not any(_TITLE_WORD.search(other.text) for other in below)
    )
    if has_title_word and len(words) != len(_WORDS.findall(below[0].text)):
        return True
    is_apart = below[0].number > line.number + 1
    stands_out = is_numberless and '"' not in line.text and all(has_digit(o.text) for o in below)
    if not (stands_out or (has_title_word and (is_numberless or is_apart))):
        return False
    if not (has_title_word and (stands_out or is_apart)):
        warn(
            f"{name}, line {line.number}: {quoted(line.text)} is treated as a title and skipped. "
            "If it names a sample or a variant, add a header line above it. Otherwise, start the "
            "line with # and a space"
        )
    return True


def has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))
