"""Installs the package as users do, in empty environments, and runs smoke.py there."""

import json
import os
import platform
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest
from support.resources import ROOT, tool

SMOKE = ROOT / "tests" / "smoke.py"
# Each of these would let an environment see more than was installed in it, or force a route.
CLEAN = {
    name: value
    for name, value in os.environ.items()
    if name not in ("PYTHONPATH", "BGEN_FAST_ISA", "BGEN_FAST_CODEC")
}

pytestmark = pytest.mark.thorough


def run(*command, cwd, env=CLEAN):
    result = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


class Environment:
    def __init__(self, folder):
        self.folder = folder
        run(sys.executable, "-m", "venv", folder, cwd=folder.parent)

    def python(self, *arguments):
        return run(self.folder / "bin" / "python", *arguments, cwd=self.folder)

    def pip(self, *arguments):
        return self.python("-m", "pip", "--disable-pip-version-check", *arguments)

    def versions(self):
        listed = json.loads(self.pip("list", "--format=json"))
        return {entry["name"].lower().replace("_", "-"): entry["version"] for entry in listed}

    def wheel_of(self, sdist):
        self.pip("wheel", "--no-deps", "--wheel-dir=wheels", sdist)
        (wheel,) = (self.folder / "wheels").iterdir()
        return wheel

    def check(self):
        """Decode files with nothing but the base install."""
        versions = self.versions()
        assert versions.keys().isdisjoint({"pandas", "dask", "xarray", "fsspec", "scipy", "cython"})
        facts = json.loads(self.python(SMOKE))
        print(facts, versions)
        assert Path(facts["file"]).is_relative_to(self.folder)
        command = self.folder / "bin" / "bgen-fast"
        assert facts["version"] in run(command, "--version", cwd=self.folder)
        if sys.platform == "linux":
            assert set(facts["codecs"].values()) == {"native"}


@pytest.fixture(scope="module")
def checkout(folder):
    """A repository of the project's files as they are now, without anything built."""
    git = tool("git")
    copy = folder / "checkout"
    listed = run(git, "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in filter(lambda name: (ROOT / name).is_file(), listed.split("\0")):
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, copy / name)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Copy"]):
        run(git, *command, cwd=copy)
    return copy


@pytest.fixture(scope="module")
def sdist(folder, checkout):
    builder = Environment(folder / "sdist")
    builder.pip("install", "build")
    builder.python("-m", "build", "--sdist", "--outdir=dist", checkout)
    (path,) = (builder.folder / "dist").iterdir()
    return path


def test_a_wheel_from_the_sdist_works(sdist, tmp_path):
    with tarfile.open(sdist) as archive:
        assert [name for name in archive.getnames() if "/build/" in name] == []
    environment = Environment(tmp_path / "venv")
    wheel = environment.wheel_of(sdist)
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    assert {name.split("/")[0] for name in names if ".dist-info/" not in name} == {"bgen_fast"}
    assert {"bgen_fast/py.typed", "bgen_fast/_native/core/isa.pyi"} <= set(names)
    environment.pip("install", wheel)
    environment.check()


@pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="it emulates this Python"
)
@pytest.mark.parametrize(
    ("cpu", "usable"),
    [("Nehalem", ["scalar"]), ("SandyBridge", ["scalar"]), ("Haswell", ["avx2", "scalar"])],
)
def test_older_x86_processors_import_and_decode(cpu, usable, tmp_path):
    command = [tool("qemu-x86_64"), "-cpu", cpu, sys.executable, SMOKE]
    facts = json.loads(run(*command, cwd=tmp_path, env=CLEAN | {"PYTHONPATH": str(ROOT)}))
    assert (facts["isa"], facts["usable_isas"]) == (usable[0], usable)
