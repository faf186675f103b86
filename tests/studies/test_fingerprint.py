"""A run is reused only if nothing that it can reach has changed."""

import sys
import threading
import types
from functools import partial

import numpy as np
import pytest

import eitopt as eit
from eitopt.studies.fingerprint import fingerprint

SCRIPTS = {
    "a global": "t = {}\ndef f(): return t",
    "a global of a helper": "t = {}\ndef g(): return [t for _ in 'a']\ndef f(): return g()",
    "a bound method": "class A:\n def g(self): return self.t\na = A(); a.t = {}; f = a.g",
    "a slot": "class A:\n __slots__ = 't',\nf = A(); f.t = {}",
    "a class attribute": "class A:\n t = {}\nf = A()",
    "a property": "class A:\n @property\n def t(self): return {}\nf = A()",
    "a static method": "class A:\n @staticmethod\n def t(): return {}\nf = A()",
    "a keyword's default": "def f(*, t={}): return t",
    "a partial": "f = partial(max, {})",
    "a module's attribute": "settings.t = {}\ndef f(): return settings.t",
    "a module that it imports": "settings.t = {}\ndef f():\n from settings import t",
    "a cached helper": "import functools\n@functools.cache\ndef f(): return {}",
    "a generator of random numbers": "f = np.random.default_rng({})",
    "a method of an array": "f = np.array([{}]).dot",
    "a file": "path.write_text('{}'); name = str(path)\ndef f(): return np.loadtxt(name)",
    "the environment": "import os\nos.environ['WANTED'] = '{}'\ndef f(): os.environ['WANTED']",
}


@pytest.mark.parametrize("script", SCRIPTS.values(), ids=SCRIPTS)
def test_it_changes_with_what_the_code_reaches(script, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "settings", settings := types.ModuleType("settings"))
    monkeypatch.setenv("WANTED", "")

    def named(value):
        names = {"__name__": "script", "settings": settings, "partial": partial, "np": np}
        exec(script.format(value), names := names | {"path": tmp_path / "a.txt"})
        return fingerprint(names["f"])

    assert named(1) == named(1) != named(2)


def test_what_cannot_be_compared_is_run_again(small_fit, tmp_path):
    lock, shares = threading.Lock(), small_fit.model.mesh.volumes / np.pi / 0.1**2

    def value(control):
        with lock:
            return shares @ control.conductivity

    rule = eit.Constraint(value, lambda control: eit.Control(shares), upper=1)
    optimizer = eit.optimizer("slsqp", max_iterations=1)
    with pytest.warns(eit.EitWarning, match="neither kept nor reused"):
        eit.compare(small_fit, "pca", optimizer, options={"constraints": (rule,)}, folder=tmp_path)
    assert not list(tmp_path.iterdir())


def test_each_recipe_has_its_own():
    names = "reconstruct", "detect", "segment"
    assert len({fingerprint(eit.method(name)) for name in names} - {None}) == 3
