"""The `Bgen` view: the library's public face. The work is done in the modules that it calls."""

from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from bgen_fast._dataset import queries, sample_queries
from bgen_fast._dataset.labels import aligned, aligned_mask
from bgen_fast._dataset.sample_ids import NUMBERED_SAMPLE
from bgen_fast._dataset.selection import Selection
from bgen_fast._dataset.variants import Variants, allele_numbers, read_only
from bgen_fast._decode import arrays, batches, quality, reductions, sparse
from bgen_fast._decode.quality import SampleQC, VariantQC
from bgen_fast._decode.reductions import Stats
from bgen_fast._decode.sparse import SparseDosages
from bgen_fast._distributed.pickling import Parcel
from bgen_fast._format.header import Header
from bgen_fast._io.locations import PathLike
from bgen_fast._util import arguments
from bgen_fast._util.arguments import Allele, AlleleLike, DosageRule
from bgen_fast._util.lazy import lazy
from bgen_fast._util.optional import optional_module
from bgen_fast._util.rows import as_array, resolve_key
from bgen_fast._util.string_column import Strings, Texts

if TYPE_CHECKING:
    import dask.array
    import xarray

    from bgen_fast._distributed.dask_array import ChunksLike

Names: TypeAlias = str | int | PathLike | Iterable[Any]
Floats: TypeAlias = NDArray[np.floating[Any]]
Missing: TypeAlias = float | Literal["mean", "expected"]
Haploid: TypeAlias = Literal["count", "double"]
Decoded = TypeVar("Decoded")
Shown = TypeVar("Shown")


class Bgen:
    """A lazy matrix of variants by samples. `bgen_fast.open` makes one.

    Indexing and `select` give smaller views of the same open file. Arrays come out C-ordered,
    variants first. A method with `out` fills that array and returns it, and one with `progress`
    can show a bar on standard error. A view is safe to share between threads, and survives a fork.
    """

    __module__ = "bgen_fast"

    def __init__(self, selection: Selection) -> None:
        self._selection = selection

    @lazy
    def _selection(self) -> Selection:
        # An unpickled view opens its files on first use, where an error can reach the caller.
        return self._parcel.opened()

    def __getstate__(self) -> tuple[Any, ...]:
        return (Parcel.of(self._selection) if "_selection" in vars(self) else self._parcel).packed()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._parcel = Parcel.unpacked(*state)

    def __copy__(self) -> "Bgen":
        return Bgen(self._selection)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the file, for every view of it. Arrays that were returned stay valid."""
        for part in self._selection.parts:
            part.file.close()

    def __repr__(self) -> str:
        if "_selection" not in vars(self):
            return f"<Bgen: {self._parcel}, not yet reopened>"
        first, *others = (part.file.data.name for part in self._selection.parts)
        more = f" and {len(others)} more" if others else ""
        return f"<Bgen: {self.n_variants:,} variants x {self.n_samples:,} samples of {first}{more}>"

    def __len__(self) -> int:
        return len(self._selection.rows)

    def __contains__(self, item: object) -> bool:
        raise TypeError(
            "a view has two axes, so `in` is ambiguous. Write `name in view.variants.rsid` or "
            "`name in view.samples`"
        )

    @property
    def n_variants(self) -> int:
        """The number of variants in this view."""
        return len(self._selection.rows)

    @property
    def n_samples(self) -> int:
        """The number of samples in this view."""
        return len(self._selection.sample_rows)

    @property
    def shape(self) -> tuple[int, int]:
        """(n_variants, n_samples)."""
        return self._selection.shape

    @property
    def header(self) -> Header:
        """The file's header, whatever is selected; the first file's if there are several."""
        return self._selection.parts[0].file.data.header

    @property
    def index_path(self) -> str | None:
        """The index in use, or None; the first file's if there are several."""
        index = self._selection.parts[0].file.index
        return index[1].name if index else None

    @lazy
    def variants(self) -> Variants:
        """The names and positions of this view's variants."""
        return Variants(self._selection)

    @property
    def sample_source(self) -> str:
        """Where the ids in `samples` come from: "bgen", "sample_file" or "none"."""
        return self._selection.sample_ids.kind

    @lazy
    def samples(self) -> Strings:
        """The ids of this view's samples; `sample_0`, `sample_1`, ... if the file has none."""
        selection = self._selection
        if selection.sample_ids.kind != "none":
            return read_only(selection.sample_ids.texts.take(selection.sample_rows).to_numpy())
        digits = len(str(selection.samples.n_in_file))
        names = arrays.allocate(selection, (self.n_samples,), np.dtype(f"U{7 + digits}"))
        np.add(NUMBERED_SAMPLE, as_array(selection.sample_rows).astype(f"U{digits}"), out=names)
        return read_only(names)

    @lazy
    def sample_columns(self) -> dict[str, Strings]:
        """Every column of the sample file as text, for this view's samples; {} without one.

        Where the ids are embedded, it is the sample file beside the file, if that has the same ids.
        """
        rows = self._selection.sample_rows
        return {
            name: read_only(Texts.of(column).take(rows).to_numpy())
            for name, column in self._selection.sample_ids.columns().items()
        }

    def __getitem__(self, key: Any) -> "Bgen":
        """`bgen[v]` or `bgen[v, s]`, each an int, a slice, ints or a boolean mask.

        An int keeps its axis, and two lists select their outer product. A mask that pandas has
        labelled with rsids or sample ids is aligned by them.
        """
        selection = self._selection
        if isinstance(key, tuple):
            if len(key) not in (1, 2):
                raise IndexError(f"there are two axes, variants and samples, not {len(key)}")
            for samples in key[1:]:
                samples = aligned_mask(samples, selection, "sample")
                rows = resolve_key(samples, self.n_samples, "sample")
                if not (isinstance(rows, range) and rows == range(self.n_samples)):
                    arrays.confirm_samples(selection)
                selection = selection.with_samples(rows)
            key = key[0]
        key = key if type(key) is int else aligned_mask(key, selection, "variant")
        return Bgen(selection.with_variants(resolve_key(key, len(selection.rows), "variant")))

    def select(
        self,
        *,
        region: Names | None = None,
        rsids: Names | None = None,
        varids: Names | None = None,
        sites: Names | None = None,
        samples: Names | None = None,
        absent: Literal["raise", "skip"] = "raise",
    ) -> "Bgen":
        """The part of this view that meets every criterion given. Each takes one name or many.

        `region` is "1", "1:500", "1:500-900", "1:500-" or "1:-900", with both ends included, and
        keeps the order. `rsids` and `varids` give every variant with each id, `sites` those with
        "chrom:pos:a:b" in either allele order, and `samples` the samples with those ids, all in
        the order asked for. A chromosome may be given by an alias, such as "1" for "chr1".
        A sample may be a pair (family, id). A set gives the view's order, and a `pathlib.Path` is
        a file of names. What is not there raises KeyError, unless `absent` is "skip".
        """
        skip = arguments.one_of("absent", absent, "raise", "skip") == "skip"
        selection = self._selection
        if samples is not None:
            selection = sample_queries.select_samples(selection, samples, skip)
        if criteria := _given(region=region, rsids=rsids, varids=varids, sites=sites):
            selection = queries.select_variants(selection, criteria, skip)
        return Bgen(selection)

    def exclude(
        self,
        *,
        region: Names | None = None,
        rsids: Names | None = None,
        varids: Names | None = None,
        sites: Names | None = None,
        samples: Names | None = None,
    ) -> "Bgen":
        """This view without whatever any criterion matches. The names are as in `select`.

        Those that are not there are fine, but samples of whom the file has none get a warning.
        """
        selection = self._selection
        if samples is not None:
            selection = sample_queries.exclude_samples(selection, samples)
        if criteria := _given(region=region, rsids=rsids, varids=varids, sites=sites):
            selection = queries.exclude_variants(selection, criteria)
        return Bgen(selection)

    def find_samples(self, samples: Names) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The pairs (i, j), as two arrays, in which `samples[i]` names this view's sample j.

        The names are as in `select`, or else those of `samples` if the file has none. One that is
        not there has no pair, and one that is ambiguous has several.
        """
        return sample_queries.paired_samples(self._selection, samples)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("a view holds no array, so there is none to share")
        if dtype is None or np.dtype(dtype) == np.float32:
            return self.dosages()
        return self.dosages(dtype=np.float64).astype(dtype, copy=False)

    def __matmul__(self, y: ArrayLike) -> NDArray[np.float64]:
        return self.dot(y)

    def dosages(
        self,
        *,
        out: Floats | None = None,
        dtype: DTypeLike = np.float32,
        allele: AlleleLike = 1,
        missing: Missing = np.nan,
        haploid: Haploid = "count",
        progress: bool = False,
    ) -> Floats:
        """The expected copies of an allele, of shape (variants, samples).

        `dtype` is float32 or float64; an `out` sets it. `allele` counts from 0 in stored order,
        and is one number, a number or the letters for each variant, or "minor": the rarer of the
        first two among the view's called samples, and 1 on a tie. Missing samples get `missing`:
        a number, "mean" for the mean of the view's called samples, or "expected" for the sample's
        ploidy times the allele's frequency. `haploid="double"` codes haploids 0 to 2.
        """
        rule = self._rule(allele, missing, haploid)
        return arrays.dosages(self._selection, out, dtype, rule, progress)

    def probabilities(
        self, *, out: Floats | None = None, dtype: DTypeLike = np.float32, progress: bool = False
    ) -> Floats:
        """Genotype probabilities in VCF order, of shape (variants, samples, genotypes).

        Phased data is multiplied out. The last axis fits the widest variant, with ploidy taken as
        at least 2, or is that of `out`. Unused cells and missing samples are NaN.
        """
        return arrays.probabilities(self._selection, out, dtype, progress)

    def haplotypes(
        self,
        *,
        out: Floats | None = None,
        dtype: DTypeLike = np.float32,
        allele: AlleleLike = 1,
        unphased: Literal["raise", "split"] = "raise",
        progress: bool = False,
    ) -> Floats:
        """The probability that each haplotype carries an allele: (variants, samples, ploidy).

        The last axis fits the highest ploidy, and is at least 2. Unused cells and missing samples
        are NaN. An unphased variant raises ValueError, unless `unphased="split"` gives each of its
        haplotypes an equal share of the dosage.
        """
        return arrays.haplotypes(
            self._selection, out, dtype, self._allele(allele), unphased, progress
        )

    def calls(
        self,
        *,
        out: NDArray[np.int8] | None = None,
        threshold: float = 0.9,
        allele: AlleleLike = 1,
        progress: bool = False,
    ) -> NDArray[np.int8]:
        """Copies of an allele in the likeliest genotype, of shape (variants, samples).

        It is -1 where that genotype's probability is below `threshold`, tied, or missing.
        """
        return arrays.calls(self._selection, out, threshold, self._allele(allele), progress)

    def ploidy(
        self, *, out: NDArray[np.uint8] | None = None, progress: bool = False
    ) -> NDArray[np.uint8]:
        """The ploidy of each sample, missing or not, of shape (variants, samples)."""
        return arrays.ploidy(self._selection, out, progress)

    def missing(
        self, *, out: NDArray[np.bool_] | None = None, progress: bool = False
    ) -> NDArray[np.bool_]:
        """Whether each sample is missing, of shape (variants, samples)."""
        return arrays.missing(self._selection, out, progress)

    def phased(self, *, progress: bool = False) -> NDArray[np.bool_]:
        """Whether each variant is flagged as phased. It decompresses every block."""
        return arrays.survey(self._selection, progress)["phased"].astype(bool)

    def write(
        self, path: PathLike, *, always_checksum: bool = False, progress: bool = False
    ) -> None:
        """Save this view as a BGEN file, with its sample IDs and every stored value unchanged.

        If the view has all samples in their order, blocks are checked and copied as they are.
        ``x.sample`` is written beside ``x.bgen``, with the family IDs and the other columns.

        Parameters
        ----------
        path : str or path-like
            The file to create or replace. It appears only when it is complete, and must not be a
            file that the view reads.
        always_checksum : bool, default False
            Put a checksum on every zstd block, as in `Writer`. Every block is then compressed
            again.
        progress : bool, default False
            Show a progress bar on standard error.

        See Also
        --------
        Writer : Write a file from probabilities.

        Examples
        --------
        >>> bgen_fast.simulate("cohort.bgen", n_samples=100, n_variants=20)
        >>> bgen_fast.open("cohort.bgen")[:5, :10].write("subset.bgen")
        >>> bgen_fast.open("subset.bgen").shape
        (5, 10)
        """
        from bgen_fast._write import save

        save.save(self._selection, path, bool(always_checksum), progress)

    def iter_dosages(
        self,
        batch_size: int | None = None,
        *,
        dtype: DTypeLike = np.float32,
        allele: AlleleLike = 1,
        missing: Missing = np.nan,
        haploid: Haploid = "count",
        progress: bool = False,
    ) -> Generator[tuple["Bgen", Floats], None, None]:
        """Yield (view, dosages) for each `batch_size` variants, decoding ahead of the caller.

        The default batch is a few megabytes. The options are those of `dosages`. The arrays are
        the caller's to keep: memory is reused only once nothing refers to it.
        """
        selection = self._selection
        rule = self._rule(allele, missing, haploid)
        precision = arguments.float_type(dtype)
        if batch_size is None:
            batch_size = batches.default_batch_size(selection, precision.itemsize)
        batch_size = arguments.positive_count("batch_size", batch_size)
        selection.check_open()
        return _as_views(
            batches.dosage_batches(selection, batch_size, precision, rule, progress), lambda x: x
        )

    def sparse_dosages(
        self,
        *,
        dtype: DTypeLike = np.float32,
        allele: AlleleLike = "minor",
        missing: Missing = np.nan,
        haploid: Haploid = "count",
        progress: bool = False,
    ) -> SparseDosages:
        """The dosages that are not 0, as a pair (matrix, allele). It needs the `sparse` extra.

        `matrix` is a `scipy.sparse.csr_array` of shape (variants, samples) with sorted indices,
        and `allele` the number of the allele that each row counts. Missing samples are stored
        entries, unless `missing` is 0. The options are those of `dosages`.
        """
        rule = self._rule(allele, missing, haploid)
        precision = arguments.float_type(dtype)
        optional_module("scipy.sparse", "sparse")
        rows = sparse.sparse_dosages(self._selection, precision, rule, progress)
        return rows.with_scipy(self.n_samples)

    def iter_sparse_dosages(
        self,
        batch_size: int | None = None,
        *,
        dtype: DTypeLike = np.float32,
        allele: AlleleLike = "minor",
        missing: Missing = np.nan,
        haploid: Haploid = "count",
        progress: bool = False,
    ) -> Generator[tuple["Bgen", SparseDosages], None, None]:
        """Yield (view, sparse_dosages) for each `batch_size` variants, decoding ahead.

        By default a batch ends once it has a few megabytes of entries, so its length varies.
        """
        selection, n_samples = self._selection, self.n_samples
        rule = self._rule(allele, missing, haploid)
        precision = arguments.float_type(dtype)
        if batch_size is not None:
            batch_size = arguments.positive_count("batch_size", batch_size)
        optional_module("scipy.sparse", "sparse")
        selection.check_open()
        pairs = sparse.sparse_batches(selection, batch_size, precision, rule, progress)
        return _as_views(pairs, lambda rows: rows.with_scipy(n_samples))

    def stats(
        self,
        *,
        allele: AlleleLike = 1,
        dot: ArrayLike | None = None,
        dot_squared: ArrayLike | None = None,
        missing: Missing = "mean",
        progress: bool = False,
    ) -> Stats:
        """Each variant's frequency, moments and quality scores, without building the matrix.

        The same pass gives `dosages @ y` with `dot=y`, and `dosages**2 @ w` with `dot_squared=w`,
        which is all that a weighted regression needs. `missing` fills the dosages of these two.
        """
        rule = self._rule(allele, missing, "count")
        return reductions.stats(self._selection, rule, dot, progress, dot_squared)

    def dot(
        self,
        y: ArrayLike,
        *,
        allele: AlleleLike = 1,
        missing: Missing = "mean",
        haploid: Haploid = "count",
        progress: bool = False,
    ) -> NDArray[np.float64]:
        """`dosages @ y` in float64, for y of shape (samples,) or (samples, K).

        A pandas Series or DataFrame that is labelled with sample ids is aligned by them.
        """
        rule = self._rule(allele, missing, haploid)
        return reductions.dot(self._selection, y, rule, progress)

    def score(
        self,
        weights: ArrayLike,
        *,
        allele: AlleleLike = 1,
        missing: Missing = "expected",
        haploid: Haploid = "count",
        progress: bool = False,
    ) -> NDArray[np.float64]:
        """`dosages.T @ weights` in float64, for weights of shape (variants,) or (variants, K).

        A pandas Series or DataFrame that is labelled with rsids is aligned by them.
        """
        rule = self._rule(allele, missing, haploid)
        return reductions.score(self._selection, weights, rule, progress)

    def qc(
        self, *, threshold: float = 0.9, haploid_samples: Any = None, progress: bool = False
    ) -> VariantQC:
        """Each variant's names, statistics, counts of calls and Hardy-Weinberg test, in one pass.

        `threshold` is as for `calls`. `haploid_samples` is a mask, or the ids, of those who are
        stored as diploid but are not, as men on X in UK Biobank. They count once in `frequency`,
        `maf`, `mac`, `info` and `r2`, and are left out of the counts and the test.
        """
        selection, threshold = self._selection, arguments.probability("threshold", threshold)
        is_haploid = None
        if haploid_samples is not None:
            is_haploid = sample_queries.marked_samples(
                selection, haploid_samples, "haploid_samples"
            )
        measures = quality.variant_measures(selection, threshold, is_haploid, progress)
        return quality.variant_qc(self.variants, measures)

    def sample_qc(self, *, threshold: float = 0.9, progress: bool = False) -> SampleQC:
        """Each sample's missingness and heterozygosity over the view's variants, in one pass."""
        threshold, ids = arguments.probability("threshold", threshold), self.samples
        counts = quality.sample_counts(self._selection, threshold, progress)
        return SampleQC(ids, **quality.sample_measures(counts))

    def ld(
        self,
        *,
        covariates: ArrayLike | None = None,
        dtype: DTypeLike = np.float32,
        allele: AlleleLike = 1,
        progress: bool = False,
    ) -> Floats:
        """The correlations of the variants' dosages, of shape (variants, variants).

        Missing samples take the mean. `covariates`, with a row for each sample as for `dot`, are
        projected out first. A variant that is constant, or that they explain wholly, has NaN.
        """
        from bgen_fast._decode import ld

        precision = arguments.float_type(dtype)
        return ld.ld(self._selection, covariates, precision, self._allele(allele), progress)

    def to_dask(
        self,
        kind: str = "dosages",
        *,
        chunks: "ChunksLike" = None,
        threads: int | None = 1,
        **options: Any,
    ) -> "dask.array.Array":
        """What the decoding method `kind` returns, as a lazy array. It needs the `dask` extra.

        `options` are that method's. `chunks` is a number of variants or a size such as "64MB",
        by default about 128 MB. `threads` is for each task; None takes the worker's default.
        Probabilities and haplotypes also take `width`, the length of the last axis, which by
        default fits diploids and the first variant. The array outlives `close`.
        """
        optional_module("dask.array", "dask")
        from bgen_fast._distributed.dask_array import to_dask

        if "allele" in options:
            options["allele"] = self._allele(options["allele"])
        return to_dask(self._selection, kind, chunks, threads, options)

    def to_xarray(
        self,
        *,
        chunks: "ChunksLike" = None,
        threads: int | None = 1,
        dtype: DTypeLike = np.float32,
        width: int | None = None,
    ) -> "xarray.Dataset":
        """A Dataset with sgkit's names, whose genotypes are lazy. It needs the `xarray` extra.

        `call_dosage` counts the second stored allele. The options are those of `to_dask`.
        """
        optional_module("xarray", "xarray")
        optional_module("dask.array", "xarray")
        from bgen_fast._distributed.xarray_dataset import to_xarray

        return to_xarray(self._selection, self.samples, chunks, threads, dtype, width)

    def _allele(self, allele: AlleleLike) -> Allele:
        if type(allele) is not int:
            allele = aligned(allele, self._selection, "variant", "allele")
            if letters := arguments.letters_in(allele):
                return allele_numbers(self.variants, letters)
        return arguments.chosen_allele(len(self._selection.rows), allele)

    def _rule(self, allele: AlleleLike, missing: Missing, haploid: Haploid) -> DosageRule:
        allele = allele if type(allele) is int else self._allele(allele)
        return arguments.dosage_rule(len(self._selection.rows), allele, missing, haploid)


def _given(**criteria: Names | None) -> dict[str, Names]:
    return {name: names for name, names in criteria.items() if names is not None}


def _as_views(
    pairs: Generator[tuple[Selection, Decoded], None, None], shown: Callable[[Decoded], Shown]
) -> Generator[tuple[Bgen, Shown], None, None]:
    with closing(pairs):
        # No name is bound to a batch here, so that its buffer is free once the caller lets go.
        yield from map(lambda batch: (Bgen(batch[0]), shown(batch[1])), pairs)  # noqa: C417
