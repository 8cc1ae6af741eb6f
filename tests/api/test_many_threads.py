"""One view in many Python threads, with the GIL and without it."""

import pkgutil
import subprocess
import sys
import sysconfig

import pytest
from support.checks import run_python
from support.resources import ROOT
from support.studies import process_environment

from bgen_fast import _native

IS_FREE_THREADED = bool(sysconfig.get_config_var("Py_GIL_DISABLED"))


def test_many_threads_share_one_view():
    environment = process_environment()
    environment.pop("PYTHON_GIL", None)
    command = [sys.executable, ROOT / "tests" / "stress.py"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert done.stdout == f"GIL: {not IS_FREE_THREADED}\n", done.stderr


@pytest.mark.skipif(not IS_FREE_THREADED, reason="this Python always has the GIL")
def test_no_module_switches_the_gil_on(monkeypatch):
    monkeypatch.delenv("PYTHON_GIL", raising=False)
    modules = [m.name for m in pkgutil.walk_packages(_native.__path__, "bgen_fast._native.")]
    assert "bgen_fast._native.core.thread_pool" in modules
    assert (
        run_python(f"import sys, {', '.join(modules)}; print(sys._is_gil_enabled())") == "False\n"
    )
