"""Runs the code of the README and of each page, in order, in an empty folder.

The blocks that import PyTorch or JAX run in tests/learning.
"""

import ast
import inspect
import os
import re
import runpy
import shlex
from pathlib import Path

import pytest

import eitopt as eit
from eitopt import paper, plugin, testing
from eitopt.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(page):
    lines = (line for kind, code in blocks(page) if kind == "sh" for line in code.splitlines())
    return [line for line in lines if line.startswith("eitopt ")]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
@pytest.mark.slow
def test_the_code_runs(page, tmp_path, monkeypatch, own_registry):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": __name__}
    for kind, code in blocks(page):
        if kind == "toml":
            Path("tank.toml").write_text(code)
        elif kind == "python" and not re.search("^import (torch|jax)", code, re.MULTILINE):
            exec(compile(code, page.name, "exec"), names)
        for line in code.splitlines():
            if line in commands(page) and "$" not in line:
                assert main(shlex.split(line)[1:]) == 0


@pytest.mark.filterwarnings("ignore::eitopt.EitWarning")
@pytest.mark.parametrize(
    "line",
    [line for page in PAGES for line in commands(page) if "$" in line],
    ids=lambda line: line.split("/")[1],
)
@pytest.mark.slow
def test_each_published_tank_gives_a_picture(line, data_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EITOPT_DATA", str(data_folder))
    Path("examples").symlink_to(ROOT / "examples")
    assert main([os.path.expandvars(word) for word in shlex.split(line)[1:]]) == 0
    (picture,) = tmp_path.glob("*.png")
    if "eitopt difference" in line:
        assert eit.breathing(eit.load(picture.with_suffix(".series.h5"))).fractions["right"] > 0.5
        return
    assert eit.load(picture.with_suffix(".h5")).settings["misfit"] < 0.035


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
def test_the_api_reference_is_that_of_the_docstrings():
    reference = runpy.run_path(str(ROOT / "docs" / "reference.py"))["reference"]()
    assert (ROOT / "docs" / "api.md").read_text() == reference, "./run python docs/reference.py"
    assert [name for name in eit.__all__ if f"### {name}\n" not in reference] == []


@pytest.mark.parametrize("module", [eit, paper, plugin, testing], ids=lambda each: each.__name__)
def test_every_public_function_class_and_method_has_a_docstring(module):
    bare = []
    for each in (inspect.unwrap(getattr(module, name)) for name in module.__all__):
        if (inspect.isclass(each) or inspect.isfunction(each)) and "eitopt" in each.__module__:
            (node,) = ast.parse(inspect.getsource(each)).body  # a dataclass makes up a __doc__
            members = node.body if inspect.isclass(each) else []
            methods = [m for m in members if isinstance(m, ast.FunctionDef) and m.name[0] != "_"]
            bare += [f"{node.name}: {m.name}" for m in (node, *methods) if not ast.get_docstring(m)]
    assert bare == []
