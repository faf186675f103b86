"""Whole recipes at every size, for `speed.py`: here, and with pip alone."""

import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
from one_run import PHANTOMS, body

import eitopt as eit

ROOT = Path(__file__).resolve().parent.parent
_TRUE = {"disk": (0.0018, 0.1), "hemisphere": (0.005, 0.01)}  # the data's cell size and contacts
_FOLDER = TemporaryDirectory()


def electrodes() -> None:
    """The time is the median over the seeds, and the error their mean."""
    for count, seeds in (16, 5), (32, 3), (64, 2), (128, 2):
        files = [_data("disk", count, seed) for seed in range(seeds)]
        _show(f"{count} electrodes", [_run("reconstruct", "disk", None, each) for each in files])


def cells() -> None:
    for shape, count, sizes in ("disk", 16, (None, 0.00129)), ("hemisphere", 32, (None, 0.0038)):
        for size in sizes:
            case = shape, size, _data(shape, count, 0)
            _show(f"{shape}, reconstruct", [_run("reconstruct", *case)])
            _show("  detect", [_run("detect", *case)])
            model = eit.Model(body(shape, count, size), 0.1)
            model.conductance(0.1)  # the first matrix is analysed too
            began = perf_counter()
            model.conductance(0.2)
            print(f"  one factorization and its solves: {perf_counter() - began:.3f} s", flush=True)


def largest() -> None:
    _show("256 electrodes", [_run("reconstruct", "disk", None, _data("disk", 256, 0))])
    hertz, file = [3e4, 1e5, 3e5, 1e6], Path(_FOLDER.name) / "breast.npz"
    typical = {name: np.median(each.samples, axis=0) for name, each in eit.read_tissues().items()}
    true = body("hemisphere", 128, 0.007)
    sweep = eit.breast(true, "carcinoma", radius=0.012, tissues=typical).measure(hertz)
    np.savez(file, currents=sweep.frame().currents, voltages=sweep.values, hertz=hertz)
    _show("breast, 128 electrodes", [_run("find_tissue", "hemisphere", None, file)])


def pip_alone() -> None:
    case, venv = (
        ("reconstruct", "hemisphere", None, _data("hemisphere", 32, 0)),
        f"{_FOLDER.name}/pip",
    )
    _show("hemisphere, as here", [_run(*case)])
    subprocess.run([sys.executable, "-m", "venv", venv], check=True)
    for extra in "", "[fast]":
        install = [f"{venv}/bin/pip", "install", "--quiet", f"{ROOT}{extra}"]
        subprocess.run(install, check=True, capture_output=True)
        _show(f"  pip install .{extra}", [_run(*case, python=f"{venv}/bin/python")])


@cache
def _model(shape: str, count: int) -> eit.Model:
    size, contacts = _TRUE[shape]
    return eit.Model(body(shape, count, size), contacts)


def _data(shape: str, count: int, seed: int) -> Path:
    file, model = Path(_FOLDER.name) / f"{shape}-{count}-{seed}.npz", _model(shape, count)
    data = eit.simulate(model, PHANTOMS[shape], "trigonometric", noise=1e-3, seed=seed)
    np.savez(file, currents=data.currents, voltages=data.voltages)
    return file


def _run(*case: object, python: str = sys.executable) -> dict[str, float]:
    path = {} if python == sys.executable else {"PYTHONPATH": ""}
    line = [python, ROOT / "benchmarks" / "one_run.py", json.dumps(case, default=str)]
    done = subprocess.run(line, env=os.environ | path, check=True, stdout=subprocess.PIPE)
    return json.loads(done.stdout)


def _show(name: str, runs: list[dict[str, float]]) -> None:
    cells, seconds, megabytes, figure = np.transpose([list(each.values()) for each in runs])
    print(
        f"{name:30} {cells[0]:7.0f} cells {np.median(seconds):6.1f} s {megabytes.max():5.0f} MB  "
        f"{list(runs[0])[-1]} {figure.mean():.3f}",
        flush=True,
    )
