"""Builds the library with ASan and UBSan in build/fuzz, and fuzzes it. Needs clang, on Linux.

The corpus stays in build/fuzz/corpus, so a run goes on where the last one ended. An input that
fails is saved in build/fuzz/findings; give its path to run it again.
"""

import argparse
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
WORK = ROOT / "build" / "fuzz"
LIBRARY = WORK / "lib"
FLAGS = [
    "-O1",
    "-gline-tables-only",
    "-fno-omit-frame-pointer",
    "-fsanitize=address,undefined,fuzzer-no-link",
    "-fno-sanitize-recover=undefined",
    "-DBF_LARGEST_SPARE_BUFFER=0",
]
# Python never frees everything. A large allocation fails, as it would on a small machine.
ASAN_OPTIONS = "detect_leaks=0:allocator_may_return_null=1:max_allocation_size_mb=256"
LIMITS = ["-max_len=6000", "-timeout=20", "-rss_limit_mb=3000"]


def build() -> None:
    if not shutil.which("clang"):
        sys.exit("The fuzzer needs clang. On Debian or Ubuntu: apt-get install clang")
    settings = {
        "CC": "ccache clang" if shutil.which("ccache") else "clang",
        "LDSHARED": "clang -shared",
        "CFLAGS": " ".join(FLAGS),
    }
    folders = [f"--build-lib={LIBRARY}", f"--build-temp={WORK / 'temp'}"]
    command = [sys.executable, "setup.py", "--quiet", "build", *folders]
    subprocess.run(command, cwd=ROOT, env=os.environ | settings, check=True)


def run_sanitized(*arguments: str) -> None:
    """Become a Python that imports the sanitized library."""
    atheris = importlib.util.find_spec("atheris")
    if atheris is None or atheris.origin is None:
        sys.exit("The fuzzer needs atheris: pip install -r fuzz/requirements.txt")
    settings = {
        "LD_PRELOAD": str(Path(atheris.origin).parent.parent / "asan_with_fuzzer.so"),
        "ASAN_OPTIONS": ASAN_OPTIONS,
        "UBSAN_OPTIONS": "print_stacktrace=1",
        "PYTHONPATH": search_path(),
        "OPENBLAS_NUM_THREADS": "1",
    }
    os.chdir(LIBRARY)
    os.execve(sys.executable, [sys.executable, *arguments], os.environ | settings)


def search_path() -> str:
    return os.pathsep.join(map(str, (LIBRARY, ROOT, ROOT / "tests")))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("inputs", nargs="*", type=Path, help="run these inputs only")
    parser.add_argument("--seconds", type=int, default=1200, help="how long to fuzz")
    parser.add_argument(
        "--pytest", nargs=argparse.REMAINDER, help="run these tests on the sanitized build instead"
    )
    options = parser.parse_args()
    build()
    if options.pytest is not None:
        tests = [str(ROOT / word) if word.startswith("tests") else word for word in options.pytest]
        # Captured output would be lost with the process when a sanitizer ends it.
        run_sanitized("-m", "pytest", "--capture=sys", "-o", "pythonpath=", *tests)
    if options.inputs:
        run_sanitized("-m", "fuzz.target", *LIMITS, *(str(p.resolve()) for p in options.inputs))
    for folder in ("corpus", "findings"):
        (WORK / folder).mkdir(exist_ok=True)
    run_sanitized(
        *("-m", "fuzz.target", *LIMITS, f"-max_total_time={options.seconds}"),
        *(f"-artifact_prefix={WORK / 'findings'}/", "-print_final_stats=1", str(WORK / "corpus")),
    )


if __name__ == "__main__":
    main()
