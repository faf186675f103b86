"""Whole recipes at every size, for `speed.py`.

    ./run python benchmarks/whole_runs.py COMMIT

times `reconstruct` beside that of another commit, on the same data.
"""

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
# The cell size and the contact impedance that the data are simulated with.
_TRUE = {"disk": (0.0018, 0.1), "hemisphere": (0.005, 0.01), "cylinder": (0.013, 0.01)}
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


def beside(commit: str) -> None:
    source = Path(_FOLDER.name)
    archive = subprocess.check_output(["git", "archive", commit, "eitopt", "plugins"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
    for shape, count, seeds in ("disk", 16, 5), ("cylinder", 32, 2), ("disk", 128, 1):
        cases = [("reconstruct", shape, None, _data(shape, count, n)) for n in range(seeds)]
        _show(f"{shape}, {count} electrodes", [_run(*each) for each in cases])
        _show(f"  {commit}", [_run(*each, source=source) for each in cases])


@cache
def _model(shape: str, count: int) -> eit.Model:
    size, contacts = _TRUE[shape]
    return eit.Model(body(shape, count, size), contacts)


def _data(shape: str, count: int, seed: int) -> Path:
    file, model = Path(_FOLDER.name) / f"{shape}-{count}-{seed}.npz", _model(shape, count)
    protocol = "adjacent" if shape == "cylinder" else "trigonometric"
    data = eit.simulate(model, PHANTOMS[shape], protocol, noise=1e-3, seed=seed)
    channels = {} if data.sense is None else {"sense": data.sense}
    np.savez(file, currents=data.currents, voltages=data.voltages, **channels)
    return file


def _run(*case: object, python: str = sys.executable, source: Path | None = None) -> dict:
    path = {} if python == sys.executable else {"PYTHONPATH": ""}
    if source:
        path = {"PYTHONPATH": os.pathsep.join([str(source), str(source / "plugins")])}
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


if __name__ == "__main__":
    beside(sys.argv[1])
