"""The manual's examples run, and print what their comments say."""

import contextlib
import dataclasses
import doctest
import importlib
import inspect
import io
import pydoc
import re
import subprocess
import sys
import sysconfig

import numpy as np
import pytest
from support import reference
from support.checks import FORCED_ROUTES, codec_route
from support.compiling import run
from support.resources import ROOT, tool
from support.studies import process_environment

import bgen_fast
from bgen_fast import gwas
from bgen_fast._decode.driver import decode_into
from bgen_fast.compat import bgen, bgen_reader

PUBLIC = {
    name: getattr(module, name)
    for module in (bgen_fast, gwas, bgen, bgen_reader)
    for name in module.__all__
    if name != "__version__"
}
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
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
            # From Python 3.13, a class has an int among its members, and int has an example.
            if ">>>" in text and not isinstance(member, int):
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
        is_private = field.name.startswith("_")
        assert is_private or field.name in described(public, "Attributes"), f"{name}.{field.name}"


def described(member, section):
    """The names in a section of a numpydoc docstring."""
    text = inspect.getdoc(member).partition(f"{section}\n{'-' * len(section)}\n")[2]
    text = re.split(r"(?m)^.*\n-+$", text)[0]
    return [n for line in re.findall(r"(?m)^[*\w][^:\n]*", text) for n in re.findall(r"\w+", line)]


def public_callables():
    for name, public in PUBLIC.items():
        yield name, public
        for key in own_members(public):
            is_shown = not key.startswith("_") or (name, key) == ("Bgen", "__getitem__")
            if is_shown and inspect.isfunction(getattr(public, key)):
                yield f"{name}.{key}", getattr(public, key)


@pytest.mark.parametrize("label", dict(public_callables()))
def test_help_is_enough(label):
    public = dict(public_callables())[label]
    text = inspect.getdoc(public)
    assert "\nExamples\n--------\n" in text and ">>> " in text
    assert not re.search(r"(?m)^\{\w+\}$", text)
    if inspect.isfunction(public) or "Parameters" in text:
        names = [name for name in inspect.signature(public).parameters if name != "self"]
        assert sorted(described(public, "Parameters")) == sorted(names)
    if inspect.isfunction(public):
        has_result = public.__annotations__["return"] is not None
        assert has_result == bool(described(public, "Returns") or described(public, "Yields"))
    assert max(map(len, pydoc.plain(pydoc.render_doc(public)).splitlines())) <= 120


def test_the_citation_has_the_version():
    assert f"\nversion: {bgen_fast.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.thorough
def test_the_example_sink_counts_missing_samples(tmp_path, monkeypatch):
    code = dict(
        re.findall(r"(?ms)^```(cython|py)\n(.*?)^```", (ROOT / "CONTRIBUTING.md").read_text())
    )
    source = tmp_path / "missing_counts.pyx"
    source.write_text(code["cython"])
    run(sys.executable, "-m", "cython", "-3", "-X", "cdivision=True", "-I", ROOT / "src", source)
    headers = (sysconfig.get_path("include"), np.get_include(), ROOT / "src" / "kernels")
    options = ["-shared", "-fPIC", *(f"-I{folder}" for folder in headers)]
    run(tool("gcc"), *options, source.with_suffix(".c"), "-o", source.with_suffix(".so"))
    monkeypatch.syspath_prepend(tmp_path)
    names = {"np": np, "decode_into": decode_into} | vars(importlib.import_module(source.stem))
    exec(code["py"], names)
    path = tmp_path / "x.bgen"
    bgen_fast.simulate(path, 3000, 20, sequenced=True, missing_rate=0.01)
    expected = reference.read(path).missing()[:, ::2].sum(axis=1)
    for route in FORCED_ROUTES:
        with codec_route(route):
            found = names["missing_counts"](bgen_fast.open(path)[:, ::2]._selection)
        assert found.tolist() == expected.tolist()
