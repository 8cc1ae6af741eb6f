"""The manual's examples run, and print what their comments say."""

import contextlib
import dataclasses
import doctest
import inspect
import io
import re
import subprocess
import sys

import numpy as np
import pytest
from support.checks import COLUMNS
from support.reference import STATS
from support.resources import ROOT
from support.studies import process_environment

import bgen_fast
from bgen_fast import gwas
from bgen_fast.compat import bgen, bgen_reader

PUBLIC = {
    name: getattr(module, name)
    for module in (bgen_fast, gwas, bgen, bgen_reader)
    for name in module.__all__
    if name != "__version__"
}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
STATED_OUTPUT = re.compile(r"^print\(.*\)  # (.*)$", re.MULTILINE)
LINK = re.compile(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)")


def shell_output(line):
    """What a terminal would show."""
    script = f'bgen-fast() {{ "{sys.executable}" -m bgen_fast "$@"; }}; {line}'
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "check": True}
    return subprocess.run(["bash", "-c", script], env=process_environment(), **options).stdout


def page_name(page):
    return page.name


@pytest.mark.parametrize("page", [p for p in PAGES if EXAMPLE.search(p.read_text())], ids=page_name)
def test_examples_run_and_print_what_they_say(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    for language, example in EXAMPLE.findall(page.read_text()):
        if language == "console":
            for step in example.removeprefix("$ ").split("\n$ "):
                line, _, stated = step.partition("\n")
                assert shell_output(line).split() == stated.split(), line
            continue
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(compile(example, page.name, "exec"), names)
        for stated in STATED_OUTPUT.findall(example):
            assert stated in output.getvalue().splitlines()


def own_members(public):
    """Those that the package defines, in the class or in its bases."""
    classes = public.__mro__ if inspect.isclass(public) else ()
    ours = [each for each in classes if each.__module__.startswith("bgen_fast")]
    return {name: member for each in reversed(ours) for name, member in vars(each).items()}


def docstring_examples():
    finder = doctest.DocTestFinder(recurse=False)
    for name, public in PUBLIC.items():
        members = {f"{name}.{key}": member for key, member in own_members(public).items()}
        for label, member in {name: public, **members}.items():
            text = getattr(getattr(member, "__func__", member), "__doc__", None) or ""
            if ">>>" in text:
                yield from finder.find(text, label, module=False, globs={})


@pytest.mark.parametrize(
    "test", sorted(docstring_examples(), key=lambda test: test.name), ids=lambda test: test.name
)
def test_docstring_examples_print_what_they_say(test, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test.globs = {"bgen_fast": bgen_fast, "np": np}
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    assert attempted and not failed


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    for path, anchor in LINK.findall(page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_a_docstring(name):
    public = PUBLIC[name]
    # A dataclass or a named tuple that has none is given its signature.
    assert public.__doc__ and not public.__doc__.startswith(f"{public.__name__}(")
    for member_name, member in own_members(public).items():
        if not member_name.startswith("_") and hasattr(member, "__get__"):
            assert member.__doc__, f"{name}.{member_name}"
    for field in dataclasses.fields(public) if dataclasses.is_dataclass(public) else ():
        is_shared = name == "VariantQC" and field.name in (*COLUMNS, *STATS)
        assert is_shared or re.search(rf"\b{field.name}\b", public.__doc__), f"{name}.{field.name}"
