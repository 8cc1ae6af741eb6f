"""The library's exception and warning, and helpers for wording them."""

import inspect
import logging
import warnings
from collections.abc import Iterable
from itertools import islice

from bgen_fast._docstrings import documented
from bgen_fast._util.wording import in_python_terms, with_marks

SHOWN_ITEMS = 5
SHOWN_LENGTH = 80
# An analysis that loses more than this share of its input gets a BgenWarning.
GRAVE_LOSS = 0.25

LOGGER = logging.getLogger("bgen_fast")


@documented
class BgenError(ValueError):
    """A BGEN file, an index, a sample file or a table is damaged or does not fit.

    It is a ValueError. The message names the file and the place, and says what to do.

    Examples
    --------
    >>> with open("empty.bgen", "wb"):
    ...     pass
    >>> try:
    ...     bgen_fast.open("empty.bgen")
    ... except bgen_fast.BgenError as error:
    ...     print("empty.bgen" in str(error))
    True
    """

    __module__ = "bgen_fast"

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        with_marks(self)


@documented
class BgenWarning(UserWarning):
    """The work continues, but the result may not be what you expect.

    Examples
    --------
    In a pipeline, turn these warnings into errors:

    {example_file}
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", bgen_fast.BgenWarning)
    ...     try:
    ...         bgen.exclude(samples=["nobody"])
    ...     except bgen_fast.BgenWarning:
    ...         print("check the IDs")
    check the IDs
    """

    __module__ = "bgen_fast"


def warn(message: str) -> None:
    """Issue a BgenWarning at the line of the user's code that led to it."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("bgen_fast."):
        frame, level = frame.f_back, level + 1
    warnings.warn(with_marks(BgenWarning(message)), stacklevel=level)


def report(message: str, loss: float = 0) -> None:
    """Log a step of an analysis. `loss` is the share of its input that the result goes without."""
    is_grave = loss > GRAVE_LOSS
    level = logging.WARNING if loss and not is_grave else logging.INFO
    LOGGER.log(level, in_python_terms(message), extra={"marked": message, "is_warned": is_grave})
    if is_grave:
        warn(message)


def caution(message: str) -> None:
    """Log, as a warning, a limit of results that are otherwise what was asked for."""
    LOGGER.warning(in_python_terms(message), extra={"marked": message, "is_warned": False})


def quoted(text: str) -> str:
    """Text from a file, safe to put in a message: short, with control characters escaped."""
    text = str(text)
    return repr(text) if len(text) <= SHOWN_LENGTH else f"{text[:SHOWN_LENGTH]!r}..."


def printable(text: str) -> str:
    """`text` with its control characters escaped."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def first_few(texts: Iterable[str], limit: int = SHOWN_ITEMS) -> str:
    """The start of a list, for a message."""
    shown = [quoted(text) for text in islice(texts, limit + 1)]
    return ", ".join(shown[:limit] + ["..."] * (len(shown) > limit))
