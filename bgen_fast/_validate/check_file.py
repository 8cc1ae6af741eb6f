"""Checks a BGEN file, its sample ids and its indexes from end to end."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from typing import Literal

from bgen_fast._dataset.sample_ids import SampleIds
from bgen_fast._dataset.sidecars import Sidecars
from bgen_fast._docstrings import documented
from bgen_fast._format.data import DataFile
from bgen_fast._format.stored_ids import stored_ids
from bgen_fast._io.locations import PathLike, as_location, open_source
from bgen_fast._io.sources import Source
from bgen_fast._io.storage_options import StorageOptions, scoped
from bgen_fast._util.cpus import resolve_threads
from bgen_fast._util.errors import printable
from bgen_fast._util.string_column import Texts
from bgen_fast._util.wording import in_python_terms
from bgen_fast._validate.check_index import IndexCheck, check_index
from bgen_fast._validate.check_variants import check_variants
from bgen_fast._validate.problems import Problems

RESERVED_FLAG_BITS = range(6, 31)


@documented
def validate(
    path: PathLike,
    *,
    sample_path: PathLike | None = None,
    index_path: PathLike | Literal[False] | None = None,
    threads: int | None = None,
    progress: bool = False,
    storage_options: StorageOptions = None,
) -> list[str]:
    """Check a whole BGEN file: its header, its sample IDs, every variant, and its indexes.

    Parameters
    ----------
    path : str or path-like
        The file, which may be a URL.
    sample_path : str or path-like, optional
        The sample file to check. The default is the one that `open` would use.
    index_path : str, path-like or False, optional
        The index to check, or False for none. The default is every index beside the file.
    {threads}
    {progress}
    {storage_options}

    Returns
    -------
    list of str
        A line for each problem. It is empty if the file is valid.

    Raises
    ------
    OSError
        If the file is absent or cannot be read. Damage never raises an error.

    Examples
    --------
    >>> bgen_fast.simulate("cohort.bgen", n_samples=100, n_variants=20)
    >>> bgen_fast.validate("cohort.bgen")
    []
    """
    problems = marked_problems(path, sample_path, index_path, threads, progress, storage_options)
    return [printable(in_python_terms(problem)) for problem in problems]


def marked_problems(
    path: PathLike,
    sample_path: PathLike | None,
    index_path: PathLike | Literal[False] | None,
    threads: int | None,
    progress: bool,
    storage_options: StorageOptions = None,
) -> list[str]:
    n_threads = resolve_threads(threads)
    location = as_location(path, "path")
    samples = None if sample_path is None else as_location(sample_path, "sample_path")
    index = as_location(index_path, "index_path") if index_path else None
    storage = scoped(storage_options, [location], [index, samples])
    problems = Problems()
    with ExitStack() as stack, problems.noting_errors():
        # Not mapped, so that a failing disk is an error and not a crash.
        data = DataFile(stack.enter_context(closing(open_source(location, storage))))
        sidecars = stack.enter_context(closing(Sidecars(location, data.source, storage)))
        find_ids = partial(SampleIds.of_file, data, sidecars)
        if samples:
            find_ids = partial(SampleIds, data, None)
            with problems.noting_errors():
                find_ids = partial(SampleIds, data, sidecars.named_sample_file(samples))
        sources: list[Source] = []
        with problems.noting_errors():
            if index:
                sources.append(sidecars.named_index(index))
            elif index_path is None:
                sources.extend(source for _, source in sidecars.indexes())

        _check_flags(data, problems)
        _check_samples(data, find_ids, problems)
        indexes: list[IndexCheck] = []
        for source in sources:
            indexes += filter(None, [check_index(data, source, problems)])
        check_variants(data, indexes, problems, n_threads, progress)
    return problems.lines()


def _number_at(data: DataFile, offset: int) -> int:
    return int.from_bytes(data.source.read(offset, 4), "little")


def _check_flags(data: DataFile, problems: Problems) -> None:
    offset = data.start.sample_block - 4
    flags = _number_at(data, offset)
    if set_bits := [str(bit) for bit in RESERVED_FLAG_BITS if flags >> bit & 1]:
        problems.add(
            f"{data.name}, byte {offset}: expected the reserved flag bits 6 to 30 to be 0, found "
            f"these set: {', '.join(set_bits)}"
        )


def _check_samples(data: DataFile, find_ids: Callable[[], SampleIds], problems: Problems) -> None:
    if data.header.has_sample_ids:
        with problems.noting_errors():
            _check_sample_block_length(data, stored_ids(data), problems)
    with problems.noting_errors():
        listed, conflict, _ = find_ids().compared
        if listed:
            listed.columns()
        if conflict:
            problems.add(conflict)


def _check_sample_block_length(data: DataFile, stored: Texts, problems: Problems) -> None:
    start = data.start.sample_block
    stated, used = _number_at(data, start), 8 + int(stored.ends.max(initial=0))
    if stated != used:
        problems.add(
            f"{data.name}, sample block at byte {start}: expected its length to be given as "
            f"{used:,}, the bytes that it takes, found {stated:,}"
        )
