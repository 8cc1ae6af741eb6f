"""Decode BGEN genotype files into numpy.

`open` gives a `Bgen`, a lazy matrix of variants by samples, which is indexed, selected from and
decoded. `Writer` and `simulate` make files, and `build_index` indexes them.
"""

from bgen_fast._build_index import build_index
from bgen_fast._build_info import apply_environment as _apply_environment
from bgen_fast._build_info import build_info
from bgen_fast._checking._validate import validate
from bgen_fast._decoding._reduce import Stats
from bgen_fast._errors import BgenError, BgenWarning
from bgen_fast._format._header import Header
from bgen_fast._open import open
from bgen_fast._stream import Stream, stream
from bgen_fast._variants import Variants
from bgen_fast._version import __version__
from bgen_fast._view import Bgen
from bgen_fast._writing._simulate import simulate
from bgen_fast._writing._writer import Writer

__all__ = [
    "Bgen",
    "BgenError",
    "BgenWarning",
    "Header",
    "Stats",
    "Stream",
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

_apply_environment()
