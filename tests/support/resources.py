"""Finds the optional test files and outside tools. Under CI=true their absence is a failure."""

import importlib
import os
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PUBLIC = Path(os.environ.get("BGEN_FAST_TEST_DATA", ROOT.parent / "shared" / "public"))


def unavailable(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def existing(path):
    if Path("none") == PUBLIC:
        pytest.skip("BGEN_FAST_TEST_DATA is none")
    if not path.exists():
        unavailable(f"{path} is absent; set BGEN_FAST_TEST_DATA to the public test files")
    return path


def public_file(name):
    return existing(PUBLIC / name)


def plink2_made(name):
    return existing(PUBLIC.parent / "plink2-made" / name)


def regenie_made(name):
    return existing(PUBLIC.parent / "regenie-made" / name)


def tool(name):
    """The path of a program, looked for beside this Python first."""
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    return shutil.which(name, path=search) or unavailable(f"{name} is not installed")


def package(name):
    try:
        module = importlib.import_module(name)
    except ImportError:
        module = None
    # A folder of tests, such as tests/distributed, imports as a package with no file.
    if not getattr(module, "__file__", None):
        return unavailable(f"the package {name} is not installed")
    return module
