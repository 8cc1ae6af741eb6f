"""The pipelines as functions of data frames."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

import bgen_fast
from bgen_fast import Bgen
from bgen_fast._docstrings import documented
from bgen_fast._genetics.filters import Filters
from bgen_fast._io.locations import open_text
from bgen_fast._parsing.effects import read_effects
from bgen_fast._parsing.haploids import MALE, Haploids
from bgen_fast._parsing.id_list import LOOKS_LIKE_PATH, read_ids
from bgen_fast._util import arguments
from bgen_fast._util.optional import optional_module
from bgen_fast.gwas import matching, scoring

if TYPE_CHECKING:
    import pandas


@documented
class Scores(NamedTuple):
    """The pair that `polygenic_score` returns.

    Attributes
    ----------
    scores : pandas.DataFrame
        A row for each sample, indexed by sample ID, and a column for each score.
    unmatched : pandas.DataFrame
        The rows of the weights that were left out, each with its line number and the reason.

    Examples
    --------
    {example_file}
    >>> import pandas as pd
    >>> from bgen_fast.gwas import polygenic_score
    >>> weights = pd.DataFrame({"chrom": ["1"], "pos": [100], "A1": ["G"], "BETA": [0.5]})
    >>> scores, unmatched = polygenic_score(bgen, weights)
    >>> scores["BETA"].tolist(), len(unmatched)
    ([0.0, 0.5, 1.0], 0)
    """

    scores: "pandas.DataFrame"
    unmatched: "pandas.DataFrame"


Scores.__module__ = "bgen_fast.gwas"


@documented
def associate(
    bgen: Bgen | str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    phenotypes: Any,
    covariates: Any = None,
    *,
    offsets: Any = None,
    phenotype_names: str | Iterable[str] = (),
    covariate_names: str | Iterable[str] = (),
    categorical: str | Iterable[str] = (),
    linear: bool = False,
    zero: Literal["missing", "value"] | None = None,
    complete_cases: bool = False,
    firth: bool = False,
    rank_normalize: bool = False,
    condition: str | os.PathLike[str] | Iterable[str] | None = None,
    min_maf: float | None = None,
    min_mac: float | None = None,
    min_info: float | None = None,
    max_missing: float | None = None,
    min_hwe: float | None = None,
    haploid_samples: Any = None,
    build: Literal[37, 38] | None = None,
    max_vif: float = 50,
    client: Any = None,
    progress: bool = False,
) -> "pandas.DataFrame":
    """Test each variant for association with each phenotype.

    A trait that is coded 0 and 1, or 1 and 2, is tested with the logistic score test and the
    saddlepoint approximation. Any other trait is tested with linear regression. All traits share
    one pass over the genotypes. The numbers of samples that were matched and lost are reported to
    the logger "bgen_fast".

    Parameters
    ----------
    bgen : Bgen, path or list of paths
        The genotypes.
    phenotypes, covariates : DataFrame, Series or path
        Tables of pandas or polars, or files. The sample IDs are in a column such as IID, or else in
        the index. A covariate of words, or of the dtype ``category``, is categorical.
    offsets : path, DataFrame or dict, optional
        Predictions that account for relatedness. Give the ``_pred.list`` file of REGENIE's step 1,
        or a data frame with a column for each phenotype, or a dict that maps each phenotype to a
        data frame with a column for each chromosome. Values in a data frame are in the trait's own
        units, or in log odds for a binary trait.
    phenotype_names, covariate_names : str or list of str, optional
        The columns to use. The default is all of them.
    categorical : str or list of str, optional
        Covariates whose numbers stand for categories.
    linear : bool, default False
        Use linear regression for binary traits too.
    zero : {"missing", "value"}, optional
        For a trait with the values 0, 1 and 2: whether 0 is PLINK's code for missing, or a value.
    complete_cases : bool, default False
        Leave out the samples that lack any phenotype.
    firth : bool, default False
        For a binary trait, report approximate Firth estimates and their likelihood-ratio p-value
        where ``abs(z) > 1.96``. Use this if you need effect sizes.
    rank_normalize : bool, default False
        Apply the rank-based inverse normal transform to each quantitative trait, over the samples
        that its test uses.
    condition : str, list of str or path, optional
        Variants whose dosages become covariates: rsids, variant IDs, sites such as "1:500:A:G", or
        a file of them. They need not be among the variants that `bgen` selects.
    min_maf, min_mac, min_info, max_missing, min_hwe : float, optional
        Test only the variants within these limits, among each phenotype's samples.
    haploid_samples : mask, IDs or "male", optional
        Samples that are stored as diploid, but count as haploid in the filters, ``frequency``
        and ``info``, as in `Bgen.qc`. "male" takes the sample file's men, on X outside the
        pseudo-autosomal regions. The tests use the dosages as stored.
    build : {37, 38}, optional
        The GRCh build, which places the pseudo-autosomal regions.
    max_vif : float, default 50
        Skip a variant whose variance inflation factor, given the covariates, is higher than this.
    client : distributed.Client, optional
        A Dask client to run on.
    {progress}

    Returns
    -------
    pandas.DataFrame
        A row for each variant and phenotype.

    Examples
    --------
    >>> import pandas as pd
    >>> from bgen_fast.gwas import associate
    >>> bgen_fast.simulate("cohort.bgen", n_samples=200, n_variants=5, min_maf=0.2)
    >>> bgen = bgen_fast.open("cohort.bgen")
    >>> height = bgen[2].dosages()[0] + np.random.default_rng(0).normal(0, 0.1, 200)
    >>> results = associate(bgen, pd.DataFrame({"height": height}, index=bgen.samples))
    >>> print(results.neg_log10_p.argmax())
    2
    """
    optional_module("pandas", "gwas")
    optional_module("scipy", "gwas")
    from bgen_fast.gwas import running, study
    from bgen_fast.gwas.association import STATUSES, TESTS

    bgen = _as_view(bgen)
    plan = study.Plan(
        [phenotypes],
        [] if covariates is None else [covariates],
        [] if offsets is None else [offsets],
        _as_list(phenotype_names),
        _as_list(covariate_names),
        _as_list(categorical),
        linear=linear,
        zero=None if zero is None else arguments.one_of("zero", zero, "missing", "value"),
        complete_cases=complete_cases,
        firth=firth,
        rank_normalize=rank_normalize,
        condition=None if condition is None else _variant_ids(condition),
        filters=Filters(min_maf, min_mac, min_info, max_missing, min_hwe),
        max_vif=max_vif,
        haploids=_haploids(bgen, haploid_samples, build),
    )
    prepared = study.prepare(bgen, plan)
    parts = []
    for results in running.scan(bgen, prepared, client, None, progress):
        rows, traits, tests = results.table()
        names = {name: column[rows] for name, column in results.variants.items()}
        parts.append(tests | names | {"phenotype": traits})
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    for name, words in {"phenotype": prepared.names, "status": STATUSES, "test": TESTS}.items():
        columns[name] = np.array(words, object)[columns[name]]
    columns["p"] = 10 ** -columns["neg_log10_p"]
    frame: pandas.DataFrame = optional_module("pandas", "gwas").DataFrame(
        {
            n: c.astype(object) if (c := columns[n]).dtype.kind in "UT" else c
            for n in prepared.header
        }
    )
    return frame


@documented
def polygenic_score(
    bgen: Bgen | str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    weights: Any,
    *,
    weight_names: str | Iterable[str] = (),
    phenotype_name: str | None = None,
    columns: Mapping[str, str] | None = None,
    weight_type: Literal["beta", "ratio"] | None = None,
    match: Literal["rsid", "position"] | None = None,
    drop_palindromic: bool = False,
    flip_strand: bool = False,
    min_overlap: float = scoring.MIN_OVERLAP,
    haploid: Literal["count", "double", "double-x"] = "count",
    progress: bool = False,
) -> Scores:
    """Compute each sample's sum of weight times dosage of the effect allele.

    The rows that were used and left out are reported to the logger "bgen_fast".

    Parameters
    ----------
    bgen : Bgen, path or list of paths
        The genotypes. Rows for variants that a view leaves out do not count against `min_overlap`.
    weights : DataFrame or path
        A scoring file or summary statistics, or a table of pandas or polars.
    weight_names : str or list of str, optional
        A column of weights for each score. The default is the one with a usual name.
    phenotype_name : str, optional
        Use only this phenotype's rows of a table with several, such as the result of `associate`.
    columns : dict, optional
        The names of any of "rsid", "chrom", "pos", "effect_allele" and "other_allele" that are
        unusual.
    weight_type : {"beta", "ratio"}, optional
        Sum the weights as they are, or their logarithms. By default the column's name decides.
    match : {"rsid", "position"}, optional
        How to match rows to variants. The default is by rsid, or by position for a row without one.
    drop_palindromic : bool, default False
        Leave out A/T and C/G variants.
    flip_strand : bool, default False
        Take the complement of the table's alleles. Without it, a table that is on the other strand
        is an error.
    min_overlap : float, default 0.5
        The lowest fraction of the rows that must match a variant. Below it, BgenError is raised.
    haploid : {"count", "double", "double-x"}, default "count"
        Code haploids 0 to 1, 0 to 2, or 0 to 2 on X alone.
    {progress}

    Returns
    -------
    Scores
        The scores, and the rows that were left out.

    Examples
    --------
    >>> import pandas as pd
    >>> from bgen_fast.gwas import polygenic_score
    >>> bgen_fast.simulate("cohort.bgen", n_samples=200, n_variants=5, min_maf=0.2)
    >>> bgen = bgen_fast.open("cohort.bgen")
    >>> variants = bgen.variants
    >>> weights = pd.DataFrame({"rsid": variants.rsid, "A1": variants.allele1, "BETA": 0.1})
    >>> polygenic_score(bgen, weights).scores.shape
    (200, 1)
    """
    pandas = optional_module("pandas", "gwas")
    for name, value, allowed in (
        ("weight_type", weight_type, ("beta", "ratio")),
        ("match", match, ("rsid", "position")),
    ):
        if value is not None:
            arguments.one_of(name, value, *allowed)
    bgen, names = _as_view(bgen), _as_list(weight_names)
    effects = read_effects(weights, columns or {}, names, weight_type, phenotype_name)
    rules = matching.Rules(match, drop_palindromic, flip_strand)
    scored = scoring.score(bgen, effects, rules, min_overlap, haploid, progress)
    index = pandas.Index(bgen.samples.astype(object), name="IID")
    return Scores(
        pandas.DataFrame(scored.sums, index, effects.weight_names),
        pandas.DataFrame(scored.unmatched),
    )


def _as_view(genotypes: Any) -> Bgen:
    return genotypes if isinstance(genotypes, Bgen) else bgen_fast.open(genotypes)


def _haploids(bgen: Bgen, samples: Any, build: int | None) -> Haploids:
    if not (isinstance(samples, str) and samples == MALE):
        return Haploids(None if samples is None else bgen.sample_mask(samples))
    name = None if build is None else arguments.one_of("build", str(build), "37", "38")
    return Haploids().with_men(bgen.sample_columns, bgen.with_all_variants().chromosomes, name)


def _variant_ids(given: Any) -> list[str]:
    is_path = isinstance(given, str) and (LOOKS_LIKE_PATH.search(given) or os.path.isfile(given))
    if is_path or isinstance(given, os.PathLike):
        with open_text(os.fsdecode(given)) as (file, name):
            return read_ids(file, name, "variants").ids
    return _as_list(given)


def _as_list(names: str | Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(map(str, names))
