"""The same work in FreeFem++, pyEIT and pyGIMLi, on eitopt's meshes.

`speed.py` runs the first two. For pyGIMLi, install it and eitopt with pip, and run this file.
"""

import os
import shutil
import subprocess
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
from one_run import PHANTOMS, body
from threadpoolctl import threadpool_limits

import eitopt as eit

FREEFEM = shutil.which("FreeFem++-nw") or shutil.which("FreeFem++")


def freefem(problem: eit.ProblemK, control: eit.Control, reuse: bool) -> float:
    """Its seconds for a cost and gradient, which must be eitopt's."""
    mesh, data = problem.model.mesh, problem.measurements
    edges = [(*edge + 1, label) for label, each in enumerate(mesh.electrodes, 1) for edge in each]
    with TemporaryDirectory() as name:
        folder = Path(name)
        with (folder / "mesh.msh").open("w") as file:
            print(len(mesh.points), len(mesh.cells), len(edges), file=file)
            np.savetxt(file, mesh.points, "%.17g %.17g 0")
            np.savetxt(file, mesh.cells + 1, "%d %d %d 0")
            np.savetxt(file, edges, "%d")
        numbers = [reuse, problem.model.contact_impedance[0], problem.beta, *control.voltages]
        numbers += [*data.voltages[0], *data.currents.ravel(), *control.conductivity]
        np.savetxt(folder / "input.txt", numbers, "%.17g")
        script = Path(__file__).with_name("problem_k.edp").resolve()
        threads = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        subprocess.run(
            [FREEFEM, "-v", "0", script], cwd=folder, env=threads, check=True, capture_output=True
        )
        seconds, *theirs = np.array((folder / "output.txt").read_text().split(), dtype=float)
    gradient = problem.gradient(control)
    ours = [problem.cost(control)], gradient.voltages, gradient.conductivity
    for a, b in zip(np.split(np.array(theirs), [1, 17]), ours, strict=True):
        if (gap := np.linalg.norm(a - b) / np.linalg.norm(b)) > 1e-8:
            raise SystemExit(f"FreeFem++ and eitopt differ by {gap:.2g}")
    return seconds


def pyeit(mesh: eit.Mesh, conductivity: np.ndarray) -> float:
    """Its seconds for the adjacent protocol's voltages and Jacobian, with point electrodes."""
    from pyeit.eit import protocol
    from pyeit.eit.fem import EITForward
    from pyeit.mesh import PyEITMesh

    def nearest(point: np.ndarray) -> int:
        return int(np.linalg.norm(mesh.points - point, axis=1).argmin())

    places = np.array([nearest(center) for center in mesh.electrode_centers])
    theirs = PyEITMesh(
        node=mesh.points, element=mesh.cells, el_pos=places, ref_node=nearest(np.zeros(2))
    )
    forward = EITForward(theirs, protocol.create(16))
    began = perf_counter()
    forward.compute_jac(conductivity)
    return perf_counter() - began


def pygimli(mesh: eit.Mesh, data: eit.Measurements, *, weight: float) -> np.ndarray:
    """Its image in S/m of a closed 3D tank, from pairs of point electrodes, at 0.1 % noise.

    It has quadratic elements, as eitopt has. The geometric factors come from its own response to a
    uniform body, and an error of 0.3 % stands for what point electrodes get wrong.
    """
    import pygimli as pg
    from pygimli.physics import ert

    theirs = pg.Mesh(3)
    for point in mesh.points:
        theirs.createNode(point)
    for cell in mesh.cells.tolist():
        theirs.createCell(cell, 1)
    theirs.createNeighborInfos()
    for face in theirs.boundaries():
        face.setMarker(pg.core.MARKER_BOUND_HOMOGEN_NEUMANN if face.outside() else 0)
    scheme = pg.DataContainerERT()
    for center in mesh.electrode_centers:
        node = theirs.node(theirs.findNearestNode(center))
        node.setMarker(-99)
        scheme.createSensor(node.pos())
    for marker, share in (-999, 0.25), (-1000, 0.75):  # its reference and calibration nodes
        place = mesh.centers.mean(axis=0) + np.array([0, 0, (share - 0.5) * mesh.size])
        theirs.node(theirs.findNearestNode(place)).setMarker(marker)

    patterns, channels = np.nonzero(np.isfinite(data.voltages))
    drives, senses = data.currents[patterns], data.sense[channels]
    scheme.resize(len(patterns))
    for names, rows in ("ab", drives), ("mn", senses):
        scheme[names[0]], scheme[names[1]] = rows.argmax(axis=1), rows.argmin(axis=1)
    scheme["k"] = scheme["valid"] = np.ones(len(patterns))
    resistances = data.voltages[patterns, channels] / drives.max(axis=1)

    def modelling():
        forward = ert.ERTModelling(sr=False, verbose=False)
        forward._core.setThreadCount(1)  # noqa: SLF001, or its Jacobian is zero here
        forward.setData(scheme)
        forward.setMesh(theirs)
        forward._refineP2, forward._refineH2 = True, False  # noqa: SLF001, for lack of a switch
        return forward

    unit = np.array(modelling().response(np.ones(len(mesh.cells))))  # which has no signs
    noise, apparent = 0.001 * np.sqrt(np.mean(resistances**2)), np.abs(resistances) / unit
    # A value that is near zero, here or in a uniform body, has no apparent resistivity.
    usable = np.minimum(np.abs(resistances), unit * np.median(apparent)) > 10 * noise
    scheme["k"], scheme["valid"] = np.sign(resistances) / unit, 1.0 * usable
    scheme.removeInvalid()
    errors = 0.003 + noise / np.abs(resistances)
    inversion = pg.Inversion(fop=modelling(), verbose=False)
    inversion.dataTrans = inversion.modelTrans = pg.trans.TransLog()
    start = np.full(len(mesh.cells), np.median(apparent))
    resistivity = inversion.run(apparent[usable], errors[usable], startModel=start, lam=weight)
    return 1 / np.array(resistivity)


def cylinder() -> None:
    """Image a cylinder with two balls by `reconstruct`, and by pyGIMLi at several weights."""
    fine, mesh = (body("cylinder", 32, size) for size in (0.013, None))
    truth = PHANTOMS["cylinder"]
    data = eit.simulate(eit.Model(fine, 0.01), truth, "adjacent", noise=0.001).replace(noise=None)
    methods = {"eitopt": "reconstruct"}
    methods |= {f"pyGIMLi, λ = {each}": partial(pygimli, weight=each) for each in (2, 20, 200)}
    with threadpool_limits(1):
        case = eit.Case(mesh, data, truth=truth)
        print(eit.benchmark(methods, case, metrics=["N_sigma", "seconds"], executor=1))


if __name__ == "__main__":
    cylinder()
