"""Decode BGEN genotype files into numpy.

`open` returns a `Bgen`, which is a lazy matrix of variants by samples. Select from it, and then
decode it with a method such as `Bgen.dosages`. `Writer` and `simulate` write files, and
`build_index` indexes them. `bgen_fast.gwas` has association scans and polygenic scores.

The examples in the docstrings assume ``import bgen_fast`` and ``import numpy as np``.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

from bgen_fast import _native, _old_names  # noqa: F401  # The first says if it is not built.
from bgen_fast._version import __version__

if TYPE_CHECKING:
    from bgen_fast._api.build_index import build_index
    from bgen_fast._api.build_info import build_info
    from bgen_fast._api.open import open
    from bgen_fast._api.stream import Stream, stream
    from bgen_fast._api.view import Bgen
    from bgen_fast._dataset.variants import Variants
    from bgen_fast._decode.encodings import Encodings
    from bgen_fast._decode.quality import SampleQC, VariantQC
    from bgen_fast._decode.reductions import Stats
    from bgen_fast._decode.regression import RegressionDesign, RegressionSums
    from bgen_fast._decode.sparse import SparseDosages
    from bgen_fast._format.header import Header
    from bgen_fast._util.errors import BgenError, BgenWarning
    from bgen_fast._validate.check_file import validate
    from bgen_fast._write.simulate import simulate
    from bgen_fast._write.writer import Writer

__all__ = [
    "Bgen",
    "BgenError",
    "BgenWarning",
    "Encodings",
    "Header",
    "RegressionDesign",
    "RegressionSums",
    "SampleQC",
    "SparseDosages",
    "Stats",
    "Stream",
    "VariantQC",
    "Variants",
    "Writer",
    "__version__",
    "build_index",
    "build_info",
    "open",
    "simulate",
    "stream",
    "validate",
]

# Each name is imported on first use, so that a short process pays only for what it calls.
_HOMES = {
    "_api.build_index": ["build_index"],
    "_api.build_info": ["build_info"],
    "_api.open": ["open"],
    "_api.stream": ["Stream", "stream"],
    "_api.view": ["Bgen"],
    "_dataset.variants": ["Variants"],
    "_decode.encodings": ["Encodings"],
    "_decode.quality": ["SampleQC", "VariantQC"],
    "_decode.reductions": ["Stats"],
    "_decode.regression": ["RegressionDesign", "RegressionSums"],
    "_decode.sparse": ["SparseDosages"],
    "_format.header": ["Header"],
    "_util.errors": ["BgenError", "BgenWarning"],
    "_validate.check_file": ["validate"],
    "_write.simulate": ["simulate"],
    "_write.writer": ["Writer"],
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                module = importlib.import_module(f"bgen_fast.{home}")
                return globals().setdefault(name, getattr(module, name))
        if name == "gwas":
            return importlib.import_module("bgen_fast.gwas")
        raise AttributeError(f"module 'bgen_fast' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})


_old_names.register()
if os.environ.get("BGEN_FAST_ISA") or os.environ.get("BGEN_FAST_CODEC"):
    importlib.import_module("bgen_fast._api.build_info").apply_environment()
