"""Electrical impedance tomography: from electrodes' currents and voltages to an image in S/m.

Names load on first use, so that `import eitopt` and `eitopt --help` are immediate.
"""

from importlib import import_module
from typing import Any

import lazy_loader

# The stub beside this file is the one list of public names, for type checkers and for us.
_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_MODULES = "jax", "paper", "plugin", "testing", "torch"


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("eitopt")
    return import_module(f"eitopt.{name}") if name in _MODULES else _public(name)
