"""Builds each Cython module in src/ as an extension of bgen_fast._native.

BGEN_FAST_CHECKED=1 turns Cython's bounds checks back on. -O0, -Og or -O1 in CFLAGS gives a quick
build for checking.
"""

import multiprocessing
import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

# The module with the kernels takes longest to compile, so it starts first.
MODULE_SOURCES = sorted(Path("src").rglob("*.pyx"), key=lambda path: (path.stem != "isa", path))
# Cython's code for memoryviews is compiled once, here, and not in each module that uses them.
SUPPORT = "bgen_fast._native.cython_support"
# Each folder of C is linked into one module, through which the others reach it.
C_FOLDERS = {"isa": Path("src/kernels"), "tokens": Path("src/tokens")}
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
    folders = [C_FOLDERS[module.stem]] if module.stem in C_FOLDERS else []
    return Extension(
        ".".join(module.with_suffix("").parts[1:]),
        [str(module), *(str(path) for folder in folders for path in sorted(folder.glob("*.c")))],
        include_dirs=[*map(str, C_FOLDERS.values()), numpy.get_include()],
        depends=[str(path) for folder in folders for path in folder.glob("*.h")],
        define_macros=[
            ("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION"),
            ("NPY_TARGET_VERSION", "NPY_2_0_API_VERSION"),
        ],
        extra_compile_args=FLAGS,
        extra_link_args=["-pthread"],
    )


setup(
    ext_modules=cythonize(
        [
            *map(extension, MODULE_SOURCES),
            Extension(SUPPORT, ["build/cython_support.c"], extra_compile_args=FLAGS),
        ],
        shared_utility_qualified_name=SUPPORT,
        # Spawned processes would run this script again.
        nthreads=os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0,
        include_path=["src"],
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
            "freethreading_compatible": True,
            "binding": False,  # It would add a function type of Cython's own to every module.
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
