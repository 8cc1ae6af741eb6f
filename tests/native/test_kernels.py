"""Builds the C harness in kernels/, which holds every table of kernels to independent formulas."""

import os
import platform
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support.compiling import package_flags, run
from support.resources import ROOT, tool

KERNELS = ROOT / "src" / "kernels"
HARNESS = ROOT / "tests" / "native" / "kernels"
ON_ARM = platform.machine() in ("aarch64", "arm64")
ON_X86 = platform.machine() == "x86_64"


def build(folder, compiler, *extra_flags):
    # Newer compilers refuse what older ones only warn about.
    flags = [*package_flags(), "-Werror=implicit-function-declaration", *extra_flags]

    def compiled(source):
        target = folder / f"{source.parent.name}_{source.stem}.o"
        quicker = ["-O1"] if source.parent == HARNESS else []
        run(compiler, *flags, *quicker, "-I", KERNELS, "-c", source, "-o", target)
        return target

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        objects = list(pool.map(compiled, sorted([*KERNELS.glob("*.c"), *HARNESS.glob("*.c")])))
    run(compiler, *flags, *objects, "-lm", "-o", folder / "harness")
    return folder / "harness"


def require_every_table_of_this_cpu(tables):
    cpuinfo = Path("/proc/cpuinfo")
    if ON_X86 and not cpuinfo.exists():
        assert tables[-1] == "scalar"
        return
    features = set(cpuinfo.read_text().split()) if ON_X86 else set()
    avx2 = {"avx2", "fma", "f16c", "bmi1", "bmi2"}
    usable = {
        "avx512": features >= avx2 | {"avx512f", "avx512bw", "avx512dq", "avx512vl"},
        "avx2": features >= avx2,
        "neon": ON_ARM,
        "scalar": True,
    }
    assert tables == [name for name in usable if usable[name]]


def test_every_table_matches_the_formulas(tmp_path):
    require_every_table_of_this_cpu(run(build(tmp_path, tool("cc"))).split())


@pytest.mark.thorough
def test_sanitizers_find_nothing(tmp_path):
    flags = ["-O1", "-g1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    require_every_table_of_this_cpu(run(build(tmp_path, tool("cc"), *flags)).split())


@pytest.mark.thorough
@pytest.mark.skipif(ON_ARM, reason="NEON runs natively here")
def test_neon_matches_the_formulas_under_emulation(tmp_path):
    emulator = tool("qemu-aarch64")
    harness = build(tmp_path, tool("aarch64-linux-gnu-gcc"), "-static")
    assert run(emulator, harness).split() == ["neon", "scalar"]
