"""Collects what validation finds."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from bgen_fast._util.errors import BgenError
from bgen_fast._util.rows import Integers
from bgen_fast._util.wording import marked

SHOWN_OF_A_KIND = 20


class Problems:
    """Marked messages in the order found. Past the first few of a kind, they are only counted."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._counts: Counter[tuple[str, str]] = Counter()

    def add(self, message: str) -> None:
        if message not in self._lines:
            self._lines.append(message)

    def add_each(
        self, file: str, kind: str, cases: Sequence[int] | Integers, word: Callable[[int], str]
    ) -> None:
        """Note a problem for each case. `kind` completes "12 more variants with ..."."""
        room = max(SHOWN_OF_A_KIND - self._counts[file, kind], 0)
        for case in cases[:room]:
            self.add(word(int(case)))
        self._counts[file, kind] += len(cases)

    @contextmanager
    def noting_errors(self) -> Iterator[None]:
        """A BgenError ends the block, and becomes a problem."""
        try:
            yield
        except BgenError as error:
            self.add(marked(error))

    def lines(self) -> list[str]:
        return self._lines + [
            f"{file}: {rest:,} more variant{'s' * (rest > 1)} with {kind}, of {count:,} in all"
            for (file, kind), count in self._counts.items()
            if (rest := count - SHOWN_OF_A_KIND) > 0
        ]
