"""Counts what a scan tested and left out, and says where its results need care."""

from collections import Counter

import numpy as np

from bgen_fast._util.errors import caution, first_few, report
from bgen_fast._util.wording import option
from bgen_fast.gwas.association import TESTS, Results
from bgen_fast.gwas.study import Study

# For a rare disease, a log odds ratio of 0.4 has a one-step estimate of about 0.5.
LARGEST_TRUSTED_ESTIMATE = 0.5


class Summary:
    def __init__(self, study: Study) -> None:
        self._study = study
        self._removed: Counter[str] = Counter()
        self._n_doubtful = np.zeros(len(study.names), np.int64)
        self._n_multiallelic = self._n_untested_alleles = 0

    def add(self, results: Results) -> None:
        tests, n_alleles = results.tests, results.variants["n_alleles"]
        self._removed += results.removed
        is_large = np.abs(tests["beta"]) > LARGEST_TRUSTED_ESTIMATE
        self._n_doubtful += (is_large & (tests["test"] == TESTS.index("saddlepoint"))).sum(axis=0)
        self._n_multiallelic += int((n_alleles > 2).sum())
        self._n_untested_alleles += int((n_alleles[n_alleles > 2] - 2).sum())

    def report(self) -> None:
        for line in self._study.filters.report(self._removed, "test(s)"):
            report(line)
        if self._n_multiallelic:
            caution(
                f"{self._n_untested_alleles:,} allele(s) of {self._n_multiallelic:,} multi-allelic "
                "variant(s) were not tested. Only a variant's second allele is tested, so split "
                "these variants to test the others"
            )
        if self._n_doubtful.any():
            names = [self._study.names[trait] for trait in np.flatnonzero(self._n_doubtful)]
            caution(
                f"{first_few(names)}: {self._n_doubtful.sum():,} test(s) with |z| > 1.96 have "
                f"|beta| > {LARGEST_TRUSTED_ESTIMATE}. Their p-values are valid, but beta and se "
                f"are unreliable for such large effects. Use {option('firth', True)} to estimate "
                "effect sizes"
            )
