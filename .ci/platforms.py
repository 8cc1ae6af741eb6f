"""Builds and tests the package on other Pythons and CPUs. `make test-platforms` runs it.

Each platform gets a Python from conda-forge and a copy of the checkout, in build/platforms.
It needs micromamba. arm64 also needs the cross-compiler and qemu-user that .ci/run installs.
"""

import argparse
import os
import shlex
import shutil
import subprocess
import sys
import tomllib
from collections.abc import Callable
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
WORK = ROOT / "build" / "platforms"
# Releases of the tests' own packages that go with the oldest dependencies. pip cannot find them.
OLD_TEST_PACKAGES = ["aiobotocore==2.13.1", "boto3==1.34.131", "moto==5.0.14", "zarr==2.18.2"]
OLD_TEST_PACKAGES += ["botocore==1.34.131", "numcodecs==0.13.0", "pyarrow==17.0.0"]
ARM_PYTHON = "3.12"
# The CPU of Graviton2, which is quick to emulate.
ARM_CPU = "neoverse-n1"
# With SVE and SME, OpenBLAS takes other kernels, some of which are wrong in float32.
ARM_MATRIX_CPUS = ["max", "max,sme=off"]
ARM_MATRIX_TESTS = ["tests/decode/test_ld.py"]
ARM_PACKAGES = ["pytest", "pytest-xdist", "hypothesis", "pandas", "scipy", "matplotlib"]
ARM_PACKAGES += ["dask", "cffi"]
ARM_TESTS = ["decode", "format", "index", "dataset", "parsing", "validate", "write", "gwas"]


def call(*command: object, cwd: Path = ROOT, **variables: object) -> None:
    words = list(map(str, command))
    print("+", shlex.join(words), flush=True)
    # The copies are elsewhere, so they would not find the optional test files on their own.
    data = {"BGEN_FAST_TEST_DATA": str(ROOT.parent / "shared" / "public")}
    environment = data | dict(os.environ) | {name: str(value) for name, value in variables.items()}
    subprocess.run(words, cwd=cwd, env=environment, check=True)


def python_from_conda(package: str, platform: str = "") -> Path:
    prefix = WORK / f"{package}-{platform or 'native'}".replace("=", "-")
    if not (prefix / "bin" / "python").exists():
        options = ["--quiet", "--yes", "--prefix", prefix, "--channel", "conda-forge"]
        call("micromamba", "create", *options, *["--platform", platform] * bool(platform), package)
    return prefix / "bin" / "python"


def copy_of_checkout(name: str) -> Path:
    """Files keep their times, so a second run builds only what has changed."""
    copy = WORK / name
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    names = subprocess.check_output(listing, cwd=ROOT, text=True).split("\0")
    wanted = {Path(name) for name in names if (ROOT / name).is_file()}
    for path in wanted:
        (copy / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(ROOT / path, copy / path)
    for folder in {path.parts[0] for path in wanted if path.parts[1:]}:
        for path in (copy / folder).rglob("*.p[xy]*"):
            if path.relative_to(copy) not in wanted:
                path.unlink()
    return copy


def quick_suite(name: str, package: str, without: str = "", **variables: object) -> None:
    """`without` is a package that the tests must skip."""
    python, copy = python_from_conda(package), copy_of_checkout(name)
    if without:
        listed = copy / "tests" / "requirements.txt"
        listed.write_text(listed.read_text().replace(f"\n{without}\n", "\n"))
        variables["CI"] = "false"
    call("make", "test", f"PYTHON={python}", cwd=copy, **variables)


def oldest(name: str) -> None:
    """The lowest Python and the lowest release of each dependency that pyproject.toml allows."""
    project = PROJECT["project"]
    extras = (one for extra in project["optional-dependencies"].values() for one in extra)
    bounds = [*PROJECT["build-system"]["requires"], *project["dependencies"], *extras]
    pairs = (bound.split(">=") for bound in bounds if ">=" in bound)
    pins = {f"{package.partition('[')[0]}=={version}" for package, version in pairs}
    constraints = WORK / "oldest.txt"
    constraints.write_text("\n".join([*sorted(pins), *OLD_TEST_PACKAGES]) + "\n")
    python = f"python={project['requires-python'].removeprefix('>=')}"
    quick_suite(name, python, PIP_CONSTRAINT=constraints, PIP_BUILD_CONSTRAINT=constraints)


def free_threaded(name: str) -> None:
    # polars has no wheel for it, and other packages that the tests use would switch the GIL on.
    quick_suite(name, "python-freethreading=3.14", without="polars", PYTHON_GIL=0)


def thread_sanitizer(name: str) -> None:
    """The stress test, on a Python with the GIL.

    The sanitizer sees the GIL. It cannot see the locks of a free-threaded Python that was built
    without it, and would report every object that passes between threads.
    """
    copy, flags = copy_of_checkout(name), "-O1 -g -fsanitize=thread"
    python = python_from_conda("python=3.14")
    call("make", "build", f"PYTHON={python}", cwd=copy, CC="gcc", CFLAGS=flags, LDFLAGS=flags)
    runtime = subprocess.check_output(["gcc", "-print-file-name=libtsan.so"], text=True).strip()
    stress = [copy / ".venv" / "bin" / "python", "tests/stress.py"]
    # Older releases of the sanitizer cannot cope with randomised addresses.
    preloaded = ["setarch", "--addr-no-randomize", "env", f"LD_PRELOAD={runtime}"]
    call(*preloaded, *stress, cwd=copy)


def arm64(name: str) -> None:
    """A cross-build, run by an ARM64 Python under qemu-user with the codecs' ARM64 wheels."""
    real, copy = python_from_conda(f"python={ARM_PYTHON}", "linux-aarch64"), copy_of_checkout(name)
    # As sys.executable, this script also serves the tests that start processes.
    python = real.with_name("emulated-python")
    emulator = f'qemu-aarch64 -cpu "${{QEMU_CPU:-{ARM_CPU}}}" -L /usr/aarch64-linux-gnu -0 "$0"'
    python.write_text(f'#!/bin/sh\nexec {emulator} {shlex.quote(str(real))} "$@"\n')
    python.chmod(0o755)
    packages = real.parent.parent / "lib" / f"python{ARM_PYTHON}" / "site-packages"
    wheels = ["--only-binary=:all:", f"--python-version={ARM_PYTHON}", f"--target={packages}"]
    wheels += [f"--platform=manylinux{tag}_aarch64" for tag in ("2014", "_2_27", "_2_28")]
    building = PROJECT["build-system"]["requires"]
    wanted = [*building, *PROJECT["project"]["dependencies"], *ARM_PACKAGES]
    if not (packages / "numpy").exists():
        call(sys.executable, "-m", "pip", "install", "--quiet", "--upgrade", *wheels, *wanted)
    # Translating the Cython here spares the emulator that work.
    call(sys.executable, "-m", "pip", "install", "--quiet", *building)
    call(sys.executable, "setup.py", "--version", cwd=copy)
    compiler = "aarch64-linux-gnu-gcc"
    tools = {"CC": compiler, "LDSHARED": f"{compiler} -shared", "CFLAGS": "-fPIC"}
    call(python, "setup.py", "--quiet", "build_ext", "--inplace", cwd=copy, **tools)
    for script in ("smoke.py", "stress.py"):
        call(python, f"tests/{script}", cwd=copy, PYTHONPATH=copy)
    quick = ["-q", "-n", 2, "-m", "not thorough"]
    folders = [f"tests/{folder}" for folder in ARM_TESTS]
    call(python, "-m", "pytest", *quick, *folders, cwd=copy, CI="false", CC=compiler)
    for cpu in ARM_MATRIX_CPUS:
        call(python, "-m", "pytest", *quick, *ARM_MATRIX_TESTS, cwd=copy, QEMU_CPU=cpu)


PLATFORMS: dict[str, Callable[[str], None]] = {
    "oldest": oldest,
    **{v: partial(quick_suite, package=f"python={v}") for v in ("3.12", "3.13", "3.14")},
    # numcodecs, which zarr needs, has no wheel for it.
    "3.15": partial(quick_suite, package="python=3.15", without="zarr"),
    "3.14t": free_threaded,
    "tsan": thread_sanitizer,
    "arm64": arm64,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(PLATFORMS)} (default: all)")
    names = parser.parse_args().names or list(PLATFORMS)
    if unknown := [name for name in names if name not in PLATFORMS]:
        parser.error(f"there is no platform {unknown[0]!r}; there are {', '.join(PLATFORMS)}")
    if not shutil.which("micromamba"):
        parser.error("micromamba is not on the PATH. It installs the other Pythons")
    WORK.mkdir(parents=True, exist_ok=True)
    outcomes = {}
    for name in names:
        try:
            PLATFORMS[name](name)
            outcomes[name] = "passed"
        except subprocess.CalledProcessError:
            outcomes[name] = "FAILED"
    print("\n".join(f"{name}: {outcome}" for name, outcome in outcomes.items()))
    sys.exit("FAILED" in outcomes.values())


if __name__ == "__main__":
    main()
