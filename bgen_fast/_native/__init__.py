"""The compiled modules. Their sources are in src/."""

import importlib.util

if importlib.util.find_spec(f"{__name__}.cython_support") is None:
    raise ImportError(
        "bgen_fast's compiled modules are not built for this Python. In the checkout, run "
        "`make build` or `pip install -e .`; after `pip install .`, import bgen_fast from a folder "
        "outside the checkout."
    )
