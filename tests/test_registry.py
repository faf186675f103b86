import os
import subprocess
import sys

import pytest

import eitopt as eit
from eitopt.cli import main
from eitopt.plugin import hookimpl
from eitopt_plugins.optimizers import native

PROJECT = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"
[project]
name = "extra"
version = "1"
[project.entry-points.eitopt]
broken = "extra.missing"
extra = "extra"
"""
PLUGIN = """
import eitopt
from eitopt.plugin import hookimpl

@hookimpl
def eitopt_optimizers():
    return {"brief": lambda: eitopt.optimizer("lbfgsb", max_iterations=7)}
"""


@pytest.mark.slow
def test_an_installed_package_is_found_and_a_broken_one_stops_nothing(tmp_path):
    (tmp_path / "source" / "extra").mkdir(parents=True)
    (tmp_path / "source" / "pyproject.toml").write_text(PROJECT)
    (tmp_path / "source" / "extra" / "__init__.py").write_text(PLUGIN)
    pip = "-m", "pip", "install", "-q", "--no-index", "--no-build-isolation", "--target"
    subprocess.run([sys.executable, *pip, tmp_path / "site", tmp_path / "source"], check=True)
    done = subprocess.run(
        [sys.executable, "-c", "import eitopt; print(eitopt.optimizer('brief').max_iterations)"],
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
    )
    assert done.stdout == "7\n"
    assert "the plugin 'broken' failed to load" in done.stderr


def test_an_unknown_name_or_option_lists_the_known():
    with pytest.raises(eit.EitError, match=r"no optimizer 'newton'; known: .*gauss-newton, ipopt"):
        eit.optimizer("newton")
    with pytest.raises(eit.EitError, match=r"varience.*its options: components, variance"):
        eit.parameterization("pca", varience=0.9)


def test_a_misspelt_hook_is_caught():
    class Plugin:
        @hookimpl
        def eitopt_optimisers(self):
            return {}

    with pytest.raises(eit.EitError, match="eitopt_optimisers"):
        eit.register(Plugin)


@pytest.mark.parametrize(("name", "package"), [("ipopt", "cyipopt"), ("psqp", "pyoptsparse")])
def test_a_missing_library_says_how_to_get_it(monkeypatch, name, package):
    monkeypatch.setattr(native, "find_spec", lambda _: None)
    with pytest.raises(eit.EitError, match=f"conda install -c conda-forge {package}"):
        eit.optimizer(name)


def offering(name, part):
    class Plugin:
        @hookimpl
        def eitopt_parameterizations(self):
            return {name: part}

    return Plugin


def test_two_plugins_of_one_name_stay_and_a_redefined_one_is_replaced(own_registry):
    for name, part in ("first", int), ("second", float), ("first", str):
        eit.register(offering(name, part))
    known = eit.plugins()["parameterization"]
    assert (known["first"], known["second"]) == (str, float)


def test_the_list_says_which_optimizers_cannot_run(monkeypatch, capsys):
    gone = "cyipopt", "casadi"
    monkeypatch.setattr(native, "find_spec", lambda name: None if name in gone else name)
    assert main(["plugins"]) == 0
    lines = {line.split()[0]: line for line in capsys.readouterr().out.splitlines()}
    assert "NOT AVAILABLE: it needs cyipopt" in lines["ipopt"]
    assert "built with SNOPT" in lines["snopt"]
    assert "NOT AVAILABLE" not in lines["slsqp"] + lines["lbfgsb"] + lines["robust"]
