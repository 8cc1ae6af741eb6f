"""The methods of a view that reduce its genotypes without building their matrix."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from bgen_fast._api.decoding import Decoding, Floats, Haploid, Missing, Standardize
from bgen_fast._dataset import sample_queries
from bgen_fast._decode import quality, reductions
from bgen_fast._decode.quality import SampleQC, VariantQC
from bgen_fast._decode.reductions import Stats
from bgen_fast._docstrings import documented
from bgen_fast._genetics.dosage_rule import AlleleLike
from bgen_fast._util import arguments
from bgen_fast._util.arguments import Default
from bgen_fast._util.optional import optional_module
from bgen_fast._util.string_column import Strings

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

    from bgen_fast._decode.regression import RegressionDesign, RegressionSums

MEAN, EXPECTED = Default("mean"), Default("expected")


@documented
class Reducing(Decoding):
    """The part of `Bgen` that computes statistics and products while it decodes."""

    samples: Strings

    def __matmul__(self, y: ArrayLike) -> NDArray[np.float64]:
        return self.dot(y)

    def stats(
        self,
        *,
        allele: AlleleLike = 1,
        dot: ArrayLike | None = None,
        dot_squared: ArrayLike | None = None,
        missing: Missing = "mean",
        progress: bool = False,
    ) -> Stats:
        """Compute each variant's allele frequency, mean, variance and imputation quality.

        It takes one pass, and never builds the matrix of dosages.

        Parameters
        ----------
        {allele}
        dot : array_like of shape (samples,) or (samples, K), optional
            Also compute ``dosages @ dot`` in the same pass.
        dot_squared : array_like of shape (samples,), optional
            Also compute ``dosages**2 @ dot_squared`` in the same pass.
        missing : float, "mean" or "expected", default "mean"
            The dosage to give a missing genotype in those two products, as in `dosages`. The
            statistics always leave missing genotypes out.
        {progress}

        Returns
        -------
        Stats
            A table with a row for each variant.

        See Also
        --------
        qc : Also genotype counts and the Hardy-Weinberg test.
        regression_sums : Products for many traits, each with its own samples.

        Examples
        --------
        {example_file}
        >>> stats = bgen.stats()
        >>> stats.frequency, stats.n_called
        (array([0.5 , 0.25]), array([3., 2.]))
        """
        rule = self._rule(allele, missing, "count")
        return reductions.stats(self._selection, rule, dot, progress, dot_squared)

    def dot(
        self,
        y: ArrayLike,
        *,
        allele: AlleleLike = 1,
        missing: Missing | Default = MEAN,
        haploid: Haploid = "count",
        standardize: Standardize = None,
        progress: bool = False,
    ) -> NDArray[np.float64]:
        """Compute ``dosages @ y`` without building the matrix.

        Parameters
        ----------
        y : array_like of shape (samples,) or (samples, K)
            A pandas Series or DataFrame that is labelled with sample IDs is aligned by them.
        {allele}
        {missing}
        {haploid}
        {standardize}
        {progress}

        Returns
        -------
        ndarray of float64, of shape (variants,) or (variants, K)
            The product. By default, a missing sample counts as the mean dosage.

        See Also
        --------
        score : The product with the transposed matrix.
        as_linear_operator : Both products, for iterative solvers.

        Examples
        --------
        {example_file}
        >>> bgen.dot([1, 10, 100])
        array([210.,  51.])
        """
        rule = self._rule(allele, missing, haploid, standardize)
        return reductions.dot(self._selection, y, rule, progress)

    def score(
        self,
        weights: ArrayLike,
        *,
        allele: AlleleLike = 1,
        missing: Missing | Default = EXPECTED,
        haploid: Haploid = "count",
        standardize: Standardize = None,
        progress: bool = False,
    ) -> NDArray[np.float64]:
        """Compute ``dosages.T @ weights`` without building the matrix.

        Parameters
        ----------
        weights : array_like of shape (variants,) or (variants, K)
            A pandas Series or DataFrame that is labelled with rsids is aligned by them.
        {allele}
        {missing}
        {haploid}
        {standardize}
        {progress}

        Returns
        -------
        ndarray of float64, of shape (samples,) or (samples, K)
            The product. By default, a missing sample counts as its expected dosage.

        Raises
        ------
        ValueError
            If `allele` is "minor", because a weight belongs to a fixed allele.

        See Also
        --------
        dot : The product with the matrix itself.

        Examples
        --------
        {example_file}
        >>> bgen.score([1, 10])
        array([10.,  1.,  7.])
        """
        rule = self._rule(allele, missing, haploid, standardize)
        if isinstance(rule.allele, str):
            raise ValueError(
                'score() does not take allele="minor": a weight belongs to one allele, and which '
                "is the minor one changes with the samples. Give each variant's effect allele"
            )
        return reductions.score(self._selection, weights, rule, progress)

    def as_linear_operator(
        self,
        *,
        allele: AlleleLike = 1,
        missing: Missing | Default = MEAN,
        haploid: Haploid = "count",
        standardize: Standardize = None,
    ) -> "LinearOperator":
        """Return the matrix of dosages as a scipy linear operator.

        Each product takes one pass over the file, and the matrix is never built. Both directions
        use the same values. It needs the ``sparse`` extra.

        Parameters
        ----------
        {allele}
        {missing}
        {haploid}
        {standardize}

        Returns
        -------
        scipy.sparse.linalg.LinearOperator of shape (variants, samples)
            It works in float64. By default, a missing sample counts as the mean dosage.

        See Also
        --------
        dot, score : The two products.

        Examples
        --------
        {example_file}
        >>> operator = bgen.as_linear_operator(standardize="center")
        >>> operator @ np.array([1, 10, 100])
        array([99. , -4.5])
        >>> operator.T @ np.array([1, 10])
        array([ 4., -5.,  1.])
        """
        rule = self._rule(allele, missing, haploid, standardize)
        optional_module("scipy.sparse.linalg", "sparse")
        from bgen_fast._decode.linear_operator import DosageOperator

        self._selection.check_open()
        return DosageOperator(self, self._selection, rule)

    def qc(
        self, *, threshold: float = 0.9, haploid_samples: Any = None, progress: bool = False
    ) -> VariantQC:
        """Compute the quality control measures of each variant, in one pass.

        Parameters
        ----------
        {threshold}
        {haploid_samples}
        {progress}

        Returns
        -------
        VariantQC
            A table with each variant's names, statistics, genotype counts and Hardy-Weinberg test.

        See Also
        --------
        sample_qc : The measures of each sample.

        Examples
        --------
        {example_file}
        >>> qc = bgen.qc()
        >>> qc.maf, qc.n_het
        (array([0.5 , 0.25]), array([1, 1]))
        >>> bgen[qc.missing_rate < 0.1].shape
        (1, 3)
        """
        threshold = arguments.probability("threshold", threshold)
        is_haploid = self._haploid_mask(haploid_samples)
        measures = quality.variant_measures(self._selection, threshold, is_haploid, progress)
        return quality.variant_qc(self.variants, measures)

    def _haploid_mask(self, samples: Any) -> NDArray[np.bool_] | None:
        if samples is None:
            return None
        return sample_queries.marked_samples(self._selection, samples, "haploid_samples")

    def regression_design(
        self,
        traits: ArrayLike | Mapping[Any, ArrayLike],
        covariates: ArrayLike | None = None,
        weights: Mapping[Any, ArrayLike] | None = None,
    ) -> "RegressionDesign":
        """Prepare traits and covariates for `regression_sums`.

        Prepare the design once, and use it for every chunk of variants. Values that pandas has
        labelled with sample IDs are aligned by those IDs.

        Parameters
        ----------
        traits : array_like of shape (samples,) or (samples, traits), or dict of array_like
            NaN marks a sample that lacks a trait.
        covariates : array_like of shape (samples,) or (samples, covariates), optional
            All traits share them. They must have no missing value. Include a column of ones if the
            model has an intercept.
        weights : dict of array_like, optional
            The samples' weights for some of the traits, by the trait's name or column number.

        Returns
        -------
        RegressionDesign
            It holds one copy of each trait and of its weights.

        See Also
        --------
        regression_sums : Compute the sums.

        Examples
        --------
        {example_file}
        >>> bgen.regression_design({"a": [1, 2, 4], "b": [np.nan, 3, 5]}, np.ones(3))
        <RegressionDesign: 2 traits and 1 covariates of 3 samples>
        """
        from bgen_fast._decode import regression

        return regression.design_of(self._selection, traits, covariates, weights)

    def regression_sums(
        self,
        design: "RegressionDesign",
        *,
        hwe: bool = False,
        threshold: float = 0.9,
        haploid_samples: Any = None,
        progress: bool = False,
    ) -> "RegressionSums":
        """Compute the sums for regressing many traits on each variant, in one pass.

        Each trait has its own samples. Its sums and QC measures are those that a view of just
        these samples would give.

        Parameters
        ----------
        design : RegressionDesign
            The result of `regression_design` on a view with the same samples.
        hwe : bool, default False
            Also compute the Hardy-Weinberg test, from genotypes that are called at `threshold`.
        {threshold}
        {haploid_samples}
        {progress}

        Returns
        -------
        RegressionSums
            The products of the dosages with themselves, the traits and the covariates.

        See Also
        --------
        stats : One product, over all of the view's samples.
        bgen_fast.gwas.associate : A complete association scan.

        Examples
        --------
        {example_file}
        >>> design = bgen.regression_design({"a": [1, 2, 4], "b": [np.nan, 3, 5]}, np.ones(3))
        >>> sums = bgen[0].regression_sums(design)
        >>> sums.xy, sums.xx, sums.frequency
        (array([[10., 13.]]), array([[5., 5.]]), array([[0.5 , 0.75]]))
        """
        from bgen_fast._decode import regression

        calling = arguments.probability("threshold", threshold) if hwe else None
        is_haploid = self._haploid_mask(haploid_samples)
        return regression.regression_sums(self._selection, design, calling, is_haploid, progress)

    def sample_qc(self, *, threshold: float = 0.9, progress: bool = False) -> SampleQC:
        """Compute each sample's missing rate and heterozygosity, in one pass.

        Parameters
        ----------
        {threshold}
        {progress}

        Returns
        -------
        SampleQC
            A table with a row for each sample, computed over the view's variants.

        See Also
        --------
        qc : The measures of each variant.

        Examples
        --------
        {example_file}
        >>> bgen.sample_qc().missing_rate
        array([0. , 0. , 0.5])
        """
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
        """Compute the correlations between the variants' dosages.

        A missing sample counts as the mean dosage. If a variant's samples differ in ploidy, as on
        X, ploidy is projected out of that variant, and a missing sample counts as its ploidy times
        the allele frequency.

        Parameters
        ----------
        covariates : array_like of shape (samples,) or (samples, K), optional
            They are projected out of the dosages first. Labelled values are aligned as in `dot`.
            A pandas ``category`` has an indicator for each of its categories.
        {dtype}
        {allele}
        {progress}

        Returns
        -------
        ndarray of shape (variants, variants)
            A variant that is constant, or that the covariates explain completely, has NaN.

        See Also
        --------
        dot : Products with other matrices.

        Examples
        --------
        {example_file}
        >>> bgen.ld().round(2)
        array([[ 1. , -0.5],
               [-0.5,  1. ]], dtype=float32)
        """
        from bgen_fast._decode import ld

        precision = arguments.float_type(dtype)
        return ld.ld(self._selection, covariates, precision, self._allele(allele), progress)
