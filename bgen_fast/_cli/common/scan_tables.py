"""The files of a scan's results: one table of all traits, or a file for each trait."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType

import numpy as np

from bgen_fast._cli.common import tsv
from bgen_fast._cli.common.names import Write, digits, escaped
from bgen_fast._native.text.table_fields import Escaper
from bgen_fast._parsing.regions import has_plink_codes, site_chromosome
from bgen_fast._util.errors import warn
from bgen_fast._util.projection import Floats
from bgen_fast._util.string_column import Texts
from bgen_fast.gwas.association import OK, STATUSES, TESTS, Results
from bgen_fast.gwas.model import Columns
from bgen_fast.gwas.study import Study

# REGENIE separates its fields with spaces.
WORD = Escaper(b"\\x", anywhere=b'" ', at_start=b"=@+-", empty=b".")
NO_ID = ("", ".", "NA")
FAILURES = [number for number, status in enumerate(STATUSES) if status.endswith("not_converged")]

_BASES = re.compile("(?i)[ACGT]+")
_RSID = re.compile("rs[0-9]+")
_STANDARD_SITE = re.compile("([1-9]|1[0-9]|2[0-5])_[1-9][0-9]*_[ACGT]+_[ACGT]+")


class CombinedTable:
    """A row for each variant and phenotype, whether it could be tested or not."""

    def __init__(self, study: Study, chromosomes: Sequence[str], writes: list[Write]) -> None:
        self._header = study.header
        self._rows = tsv.Rows(study.header, writes[0])
        self._words = {
            name: escaped(tsv.NAME, Texts.of(list(words)))
            for name, words in {"phenotype": study.names, "status": STATUSES, "test": TESTS}.items()
        }

    def add(self, results: Results) -> None:
        rows, traits, tests = results.table()
        tests["phenotype"] = traits

        def cells(name: str) -> Texts:
            if name in self._words:
                return self._words[name].take(tests[name])
            if name in results.variants:
                return tsv.cells(results.variants[name]).take(rows)
            return p_texts(tests["neg_log10_p"]) if name == "p" else tsv.cells(tests[name])

        self._rows.add(list(map(cells, self._header)))

    def finish(self) -> None:
        self._rows.finish()


class _TraitFiles(ABC):
    """A file for each trait, with a row for each variant that has one of the `statuses`."""

    header: tuple[str, ...]
    separator: str
    statuses: tuple[int, ...]
    chromosome_codes: Mapping[str, str]

    def __init__(self, study: Study, chromosomes: Sequence[str], writes: list[Write]) -> None:
        self._files = [tsv.Rows(self.header, write, self.separator) for write in writes]
        self._is_human = has_plink_codes(chromosomes)

    def add(self, results: Results) -> None:
        named = self._variant_fields(results.variants)
        is_written = results.tests["passes"] & np.isin(results.tests["status"], self.statuses)
        for trait, file in enumerate(self._files):
            rows = np.flatnonzero(is_written[:, trait])
            own = self._test_fields({n: cells[rows, trait] for n, cells in results.tests.items()})
            file.add([own[n] if n in own else named[n].take(rows) for n in self.header])

    def finish(self) -> None:
        for file in self._files:
            file.finish()

    def _chromosomes(self, variants: Columns) -> list[str]:
        """Numbers, unless 23 and up are autosomes, or the name is that of no chromosome."""
        stored = variants["chrom"].tolist()
        codes = self.chromosome_codes if self._is_human else {}
        plain = {name: site_chromosome(name, self._is_human) for name in set(stored)}
        numbered = {
            name: codes.get(own, own if own.isdigit() else name) for name, own in plain.items()
        }
        return [numbered[name] for name in stored]

    @abstractmethod
    def _variant_fields(self, variants: Columns) -> dict[str, Texts]: ...

    @abstractmethod
    def _test_fields(self, tests: Columns) -> dict[str, Texts]: ...


class RegenieFiles(_TraitFiles):
    header = (
        *("CHROM", "GENPOS", "ID", "ALLELE0", "ALLELE1", "A1FREQ", "INFO", "N", "TEST"),
        *("BETA", "SE", "CHISQ", "LOG10P", "EXTRA"),
    )
    separator, statuses = " ", (OK, *FAILURES)
    chromosome_codes = MappingProxyType({"X": "23", "Y": "24", "MT": "26"})

    def _variant_fields(self, variants: Columns) -> dict[str, Texts]:
        names = {"CHROM": self._chromosomes(variants), "ID": _ids(variants)}
        names["ALLELE0"] = variants["allele0"].tolist()
        names["ALLELE1"] = variants["effect_allele"].tolist()
        fields = {name: escaped(WORD, Texts.of(words)) for name, words in names.items()}
        test = Texts.of(["ADD"]).take(np.zeros(len(variants["pos"]), np.int64))
        return fields | {"GENPOS": tsv.cells(variants["pos"]), "TEST": test}

    def _test_fields(self, tests: Columns) -> dict[str, Texts]:
        columns = {"A1FREQ": tests["frequency"], "INFO": tests["info"], "N": tests["n_called"]}
        columns |= {"BETA": tests["beta"], "SE": tests["se"], "CHISQ": tests["t"] ** 2}
        columns["LOG10P"] = tests["neg_log10_p"]
        extra = Texts.of(["NA", "TEST_FAIL"]).take((tests["status"] != OK).astype(np.int64))
        return {name: tsv.cells(column) for name, column in columns.items()} | {"EXTRA": extra}


class CatalogFiles(_TraitFiles):
    """GWAS-SSF, the standard of the GWAS Catalog. It allows columns of one's own at the end."""

    header = (
        *("chromosome", "base_pair_location", "effect_allele", "other_allele", "beta"),
        *("standard_error", "effect_allele_frequency", "p_value", "rsid", "variant_id", "info"),
        *("n", "marker_id"),
    )
    separator, statuses = "\t", (OK,)
    chromosome_codes = MappingProxyType({"X": "23", "Y": "24", "MT": "25"})
    _n_unfit = 0

    def _variant_fields(self, variants: Columns) -> dict[str, Texts]:
        chroms, positions = self._chromosomes(variants), variants["pos"].tolist()
        effect, other = (
            [
                letters.upper() if _BASES.fullmatch(letters) else letters
                for letters in column.tolist()
            ]
            for column in (variants["effect_allele"], variants["allele0"])
        )
        sites = list(map("{}_{}_{}_{}".format, chroms, positions, other, effect))
        self._n_unfit += sum(not _STANDARD_SITE.fullmatch(site) for site in sites)
        pairs = zip(variants["rsid"].tolist(), variants["varid"].tolist(), strict=True)
        found = (_RSID.fullmatch(rsid) or _RSID.fullmatch(varid) for rsid, varid in pairs)
        names = {"chromosome": chroms, "effect_allele": effect, "other_allele": other}
        names |= {"rsid": [match[0] if match else "#NA" for match in found], "variant_id": sites}
        names["marker_id"] = _ids(variants)
        fields = {name: escaped(tsv.NAME, Texts.of(words)) for name, words in names.items()}
        return fields | {"base_pair_location": tsv.cells(variants["pos"])}

    def _test_fields(self, tests: Columns) -> dict[str, Texts]:
        columns = {"beta": tests["beta"], "standard_error": tests["se"], "n": tests["n_called"]}
        columns["effect_allele_frequency"] = tests["frequency"].clip(0, 1)
        columns["info"] = tests["info"].clip(0, 1)
        fields = {name: tsv.cells(column) for name, column in columns.items()}
        return fields | {"p_value": p_texts(tests["neg_log10_p"])}

    def finish(self) -> None:
        super().finish()
        if self._n_unfit:
            warn(
                f"{self._n_unfit:,} variant(s) have a chromosome, position or allele that GWAS-SSF "
                "does not allow. They are written as stored, and the GWAS Catalog will reject them"
            )


FORMATS: dict[str, type[CombinedTable | RegenieFiles | CatalogFiles]] = {
    "table": CombinedTable,
    "regenie": RegenieFiles,
    "gwas-ssf": CatalogFiles,
}


def _ids(variants: Columns) -> list[str]:
    """The rsid, or else the variant ID, or else the site."""
    names = ("rsid", "varid", "chrom", "pos", "allele0", "effect_allele")
    return [
        rsid if rsid not in NO_ID else varid if varid not in NO_ID else "{}:{}:{}:{}".format(*site)
        for rsid, varid, *site in zip(*(variants[name].tolist() for name in names), strict=True)
    ]


def p_texts(neg_log10_p: Floats) -> Texts:
    """p-values in scientific notation with six digits, and an exponent of any size."""
    is_known = ~np.isnan(neg_log10_p)
    log_p = -neg_log10_p[is_known]
    exponents = np.floor(log_p).astype(np.int64)
    whole = np.rint(10 ** (log_p - exponents + 5)).astype(np.int64)
    carries = whole == 10**6
    six = digits(np.where(carries, 10**5, whole))
    first = Texts(six.data, six.starts, six.starts + 1)
    distinct, codes = np.unique(exponents + carries, return_inverse=True)
    powers = Texts.of([f"{exponent:+03d}" for exponent in distinct.tolist()]).take(codes)
    known = first.linked(".", Texts(six.data, first.ends, six.ends)).linked("e", powers)
    return Texts.joined([Texts.of(["NA"]), known]).take(is_known.cumsum() * is_known)
