"""Builds each Cython module in src/ as an extension of bgen_fast._native.

BGEN_FAST_CHECKED=1 turns Cython's bounds checks back on. -O0, -Og or -O1 in CFLAGS gives a quick
build for checking.
"""

import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

MODULES = Path("src/bgen_fast/_native")
LEAVES = Path("src/leaves")
CHECKED = os.environ.get("BGEN_FAST_CHECKED") == "1"

# No -m flag: instruction sets are enabled per function and picked at run time.
# Contraction would round differently from one instruction set to the next.
FLAGS = ["-O3", "-g0", "-pthread", "-ffp-contract=off", "-fno-trapping-math"]
FLAGS += ["-Wno-unused-function", "-Wno-sign-compare"]  # Both are about code that Cython emits.
# Only these win over -O3: the -O2 that conda and distributions set must not cost users speed.
if {"-O0", "-Og", "-O1"} & set(os.environ.get("CFLAGS", "").split()):
    FLAGS.remove("-O3")
    FLAGS.remove("-g0")


def extension(module: Path) -> Extension:
    # The leaves are linked once; other modules reach them through a table of pointers.
    leaves = sorted(LEAVES.glob("*.c")) if module.stem == "isa" else []
    return Extension(
        f"bgen_fast._native.{module.stem}",
        [str(path) for path in (module, *leaves)],
        include_dirs=[str(LEAVES), str(MODULES), numpy.get_include()],
        depends=[str(path) for path in LEAVES.glob("*.h")] if leaves else [],
        define_macros=[
            ("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION"),
            ("NPY_TARGET_VERSION", "NPY_2_0_API_VERSION"),
        ],
        extra_compile_args=FLAGS,
        extra_link_args=["-pthread"],
    )


setup(
    ext_modules=cythonize(
        [extension(module) for module in sorted(MODULES.glob("*.pyx"))],
        include_path=["src"],
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
