"""The process that libFuzzer drives. The last argument is the corpus, or an input."""

import importlib
import sys
import tempfile
from pathlib import Path

import atheris

# Python code that reads a file's bytes. Tracing the rest would only slow each run.
PARSERS = "bfi data delimited faults header indexes records sample_ids samplefile scan textfile"


def main() -> None:
    with atheris.instrument_imports(
        include=[f"bgen_fast._{name}" for name in PARSERS.split()], exclude=["bgen_fast", "numpy"]
    ):
        importlib.import_module("bgen_fast")
    from fuzz.cases import seeds
    from fuzz.check import check

    corpus = Path(sys.argv[-1])
    if corpus.is_dir():
        for number, seed in enumerate(seeds()):
            (corpus / f"seed-{number}").write_bytes(seed)
    # libFuzzer ends the process without clean-up, so the files stay within the build folder.
    folder = Path(tempfile.mkdtemp(dir=".."))
    atheris.Setup(sys.argv, lambda data: check(data, folder))
    atheris.Fuzz()


if __name__ == "__main__":
    main()
