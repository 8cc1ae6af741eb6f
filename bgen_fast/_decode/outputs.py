"""The kinds of array that a selection decodes to, with their options checked."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from bgen_fast._genetics.dosage_rule import AlleleLike, chosen_allele, dosage_rule
from bgen_fast._native.core.runs import Samples
from bgen_fast._native.sinks import dense
from bgen_fast._util import arguments
from bgen_fast._util.arguments import Default

Order: TypeAlias = Literal["C", "F"]
NO_MISSING = Default(np.nan)


class Output(NamedTuple):
    """What fills an array. Each function below makes one, for a number of variants."""

    sink_type: Callable[..., dense.Dense]
    dtype: np.dtype[Any]
    order: Order
    options: tuple[Any, ...] = ()  # of the sink; an array among them has an entry for each variant
    # Where there is a third axis: "G" for genotypes, "Z" for haplotypes, or "P" for either's
    # probabilities, as the variant stores them.
    last_axis: str = ""

    def sink(self, samples: Samples, out: NDArray[Any]) -> dense.Dense:
        return self.sink_type(samples, out, *self.options)

    def sliced(self, start: int, stop: int) -> "Output":
        if self.options and isinstance(self.options[0], np.ndarray):
            return self._replace(options=(self.options[0][start:stop], *self.options[1:]))
        return self


def _order(order: Order) -> Order:
    arguments.one_of("order", order, "C", "F")
    return order


def dosages(
    n_variants: int,
    dtype: DTypeLike = np.float32,
    order: Order = "C",
    allele: AlleleLike = 1,
    missing: float | str | Default = NO_MISSING,
    haploid: str = "count",
    standardize: str | None = None,
) -> Output:
    rule = dosage_rule(n_variants, allele, missing, haploid, standardize)
    return Output(dense.Dosages, arguments.float_type(dtype), _order(order), rule)


def probabilities(
    n_variants: int, dtype: DTypeLike = np.float32, order: Order = "C", by_haplotype: bool = False
) -> Output:
    sink_type = dense.ProbabilitiesByHaplotype if by_haplotype else dense.Probabilities
    last_axis = "P" if by_haplotype else "G"
    return Output(sink_type, arguments.float_type(dtype), _order(order), (), last_axis)


def haplotypes(
    n_variants: int,
    dtype: DTypeLike = np.float32,
    order: Order = "C",
    allele: AlleleLike = 1,
    unphased: str = "raise",
) -> Output:
    options = (
        chosen_allele(n_variants, allele),
        arguments.one_of("unphased", unphased, "raise", "split") == "split",
    )
    return Output(dense.Haplotypes, arguments.float_type(dtype), _order(order), options, "Z")


def calls(
    n_variants: int, order: Order = "C", threshold: float = 0.9, allele: AlleleLike = 1
) -> Output:
    options = (
        chosen_allele(n_variants, allele),
        arguments.probability("threshold", threshold),
    )
    return Output(dense.Calls, np.dtype(np.int8), _order(order), options)


def ploidy(n_variants: int, order: Order = "C") -> Output:
    return Output(dense.Ploidy, np.dtype(np.uint8), _order(order))


def missing(n_variants: int, order: Order = "C") -> Output:
    return Output(dense.Missing, np.dtype(np.bool_), _order(order))


KINDS: dict[str, Callable[..., Output]] = {
    kind.__name__: kind for kind in (dosages, probabilities, haplotypes, calls, ploidy, missing)
}
