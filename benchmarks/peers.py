"""The same work in FreeFem++ and in pyEIT, on eitopt's meshes."""

import os
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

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
