"""Electrical impedance tomography: from electrodes' currents and voltages to an image in S/m.

Names load on first use, so that `import eitopt` and `eitopt --help` are immediate.
"""

import re
from importlib import import_module
from pathlib import Path
from typing import Any

# The stub beside this file is the one list of public names, for type checkers and for us.
_HOMES = {
    name: module
    for module, name in re.findall(
        r"^from (\S+) import (\w+) as", Path(__file__).with_suffix(".pyi").read_text(), re.MULTILINE
    )
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("eitopt")
    if name in ("torch", "jax"):
        return import_module(f"eitopt.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'eitopt' has no attribute {name!r}")
    globals()[name] = getattr(import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
