"""Which instruction set and codec routes are in use, and the variables that force them."""

import os
from typing import Any

from bgen_fast._docstrings import documented
from bgen_fast._format import codecs
from bgen_fast._native.core import isa
from bgen_fast._version import __version__


@documented
def build_info() -> dict[str, Any]:
    """Report the instruction set and the codec libraries that this installation uses.

    The environment variables ``BGEN_FAST_ISA`` and ``BGEN_FAST_CODEC`` override the choices.

    Returns
    -------
    dict
        ``version`` is the version of bgen_fast. ``isa`` is the instruction set in use, and
        ``usable_isas`` lists those that this CPU supports, best first. ``codecs`` says how each
        library is called: "native" is fast, and "python" is the slower fallback.

    Examples
    --------
    >>> sorted(bgen_fast.build_info()["codecs"])
    ['libdeflate', 'zlib-ng', 'zstd']
    """
    return {
        "version": __version__,
        "isa": isa.current(),
        "usable_isas": isa.usable(),
        "codecs": codecs.routes_in_use(),
    }


def apply_environment() -> None:
    for variable, use in (("BGEN_FAST_ISA", isa.use), ("BGEN_FAST_CODEC", codecs.use_routes)):
        if value := os.environ.get(variable, "").strip().lower():
            try:
                use(value)
            except ValueError as error:
                raise ValueError(f"{variable}: {error}") from None
