"""eitopt's speed beside the floor and its peers, and the time and memory of whole runs.

    ./run python benchmarks/speed.py [PART ...]

The parts are kernels, complex, peers, electrodes, cells, largest, pip, reading and commands.
FreeFem++ is timed if it is on the PATH. Each measurement of memory has a process of its own.
"""

import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from io import StringIO
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import peers
import whole_runs
from one_run import peak_megabytes
from scipy import sparse
from sksparse import cholmod
from threadpoolctl import threadpool_limits

import eitopt as eit
from eitopt import paper
from eitopt.cli import main
from eitopt.forward.assembly import Assembly
from eitopt.forward.factorization import library_for

SIZES = 0.007, 0.003, 0.0012  # m: about 2,000, 8,000 and 48,000 triangles


def fastest(*calls, seconds: float = 4.0) -> list[float]:
    """The least time of each call, made in turn so that all meet the same machine."""
    times, end = [], perf_counter() + seconds
    while len(times) < 5 or perf_counter() < end:
        times.append([])
        for call in calls:
            began = perf_counter()
            call()
            times[-1].append(perf_counter() - began)
    return list(np.min(times, axis=0))


def quickest(peer, *arguments, seconds: float = 5.0) -> float:
    """The least time that a peer reports, over as many runs as begin within `seconds`."""
    times, end = [], perf_counter() + seconds
    while perf_counter() < end:
        times.append(peer(*arguments))
    return min(times)


def alone(function, *arguments):
    """The function's value, and the peak MB of the new process that it ran in."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result(), pool.submit(peak_megabytes).result()


def set_up(size: float):
    """Problem K, and a source of controls that are never the same."""
    problem = eit.ProblemK(paper.model(size), *paper.data(0.006), paper.BETA)
    rng = np.random.default_rng(0)
    sigma, U = rng.uniform(0.2, 0.4, len(problem.model.mesh.cells)), rng.normal(size=16)
    return problem, lambda: eit.Control(sigma * rng.uniform(1, 1.1), U)


def cost_and_gradient(problem, controls):
    control = controls()
    return problem.cost(control), problem.gradient(control)


def evaluate_once(size: float) -> None:
    cost_and_gradient(*set_up(size))


def floors(mesh: eit.Mesh):
    """One factorization and 16 solves by CHOLMOD alone, in each of its two modes."""
    assembly = Assembly(mesh)
    S = assembly.system(assembly.stiffness(np.full(len(mesh.cells), 0.3)), np.full(16, 0.1))
    right = np.zeros((assembly.size, 16), order="F")
    right[assembly.near] = assembly.outflow(S.data).T
    # The matrix comes in eitopt's order; a plain assembly's is that of the mesh's points and edges.
    order = np.append(assembly.at_points, np.setdiff1d(assembly.dofs, assembly.at_points))
    S = sparse.csc_matrix(sparse.tril((S + sparse.tril(S, -1).T)[order][:, order]))
    right = np.asfortranarray(right[order])
    factors = [cholmod.analyze(S, mode=mode) for mode in ("simplicial", "supernodal")]
    return [lambda factor=factor: (factor.cholesky_inplace(S), factor(right)) for factor in factors]


def kernels() -> None:
    print("triangles  floor ms  cost and gradient ms  ratio  with 2 threads ms  peak MB")
    for size in SIZES:
        problem, controls = set_up(size)

        def ours(problem=problem, controls=controls):
            return cost_and_gradient(problem, controls)

        with threadpool_limits(1):
            modes = floors(problem.model.mesh)
            best = modes[np.argmin(fastest(*modes, seconds=1))]
            one, floor = fastest(ours, best)
        with threadpool_limits(2):
            two, _ = fastest(ours, best)
        print(
            f"{len(problem.model.mesh.cells):9}  {1e3 * floor:8.1f}  {1e3 * one:20.1f}  "
            f"{one / floor:5.2f}  {1e3 * two:17.1f}  {alone(evaluate_once, size)[1]:7.0f}"
        )


def complex_kernels() -> None:
    """The floor is one factorization and m solves by the library alone, in eitopt's order."""
    print(f"  cells  {library_for(True).name} ms  complex cost and gradient ms  ratio")
    meshes = [paper.model(size).mesh for size in SIZES] + [eit.hemisphere(0.07, 32, 0.012)]
    for mesh in meshes:
        model, assembly, rng = eit.Model(mesh, 0.1), Assembly(mesh), np.random.default_rng(0)
        fit = eit.ProblemFit(model, eit.simulate(model, 0.2 + 0.05j, "adjacent", frequency=1e5))
        sigma = rng.uniform(0.2, 0.4, len(mesh.cells)) * (1 + 0.2j)
        S = assembly.system(assembly.stiffness(sigma), model.contact_impedance)
        right = np.zeros((assembly.size, len(mesh.electrodes)), complex, order="F")
        right[assembly.near] = assembly.outflow(S.data).T
        bare = library_for(True)(S, ordered=True)
        with threadpool_limits(1):
            ours, floor = fastest(
                lambda fit=fit, sigma=sigma, rng=rng: cost_and_gradient(
                    fit, lambda: eit.Control(sigma * rng.uniform(1, 1.1))
                ),
                lambda bare=bare, S=S, right=right: (bare.factorize(S, False), bare.solve(right)),
            )
        print(f"{len(sigma):7}  {1e3 * floor:10.1f}  {1e3 * ours:28.1f}  {ours / floor:5.2f}")


def against_peers() -> None:
    print("triangles  peer and job                          peer ms  eitopt ms  ratio")
    for size in SIZES:
        problem, controls = set_up(size)
        mesh = problem.model.mesh
        fit = eit.ProblemFit(problem.model, eit.simulate(problem.model, 0.2, "adjacent"))
        cells = sparse.eye_array(len(mesh.cells), format="csr")
        gradient, jacobian = fastest(
            lambda problem=problem, controls=controls: cost_and_gradient(problem, controls),
            lambda fit=fit, cells=cells, controls=controls: fit.misfit(
                controls()
            ).conductivity_jacobian(cells),
        )
        rows = {}
        for reuse, name in ((False, "plain"), (True, "reused")) if peers.FREEFEM else ():
            rows[f"FreeFem++ {name}, cost and gradient"] = (
                quickest(peers.freefem, problem, controls(), reuse),
                gradient,
            )
        if len(mesh.cells) < 20_000:  # pyEIT inverts densely
            with threadpool_limits(1):
                rows["pyEIT, forward and Jacobian"] = (
                    quickest(peers.pyeit, mesh, controls().conductivity),
                    jacobian,
                )
        for name, (theirs, ours) in rows.items():
            print(
                f"{len(mesh.cells):9}  {name:36} {1e3 * theirs:8.0f}  {1e3 * ours:9.1f}  "
                f"{theirs / ours:5.0f}"
            )


def checked(file: Path) -> float:
    began = perf_counter()
    with redirect_stdout(StringIO()):
        main(["check", str(file)])
    return perf_counter() - began


def reading(frames: int = 10_000) -> None:
    with TemporaryDirectory() as folder:
        file, rng = Path(folder) / "frames.csv", np.random.default_rng(0)
        eit.write_measurements(eit.simulate(paper.model(), 0.2), file)
        header, *lines = file.read_text().splitlines()
        rows = [line.rsplit(",", 1) for line in lines]
        with file.open("w") as table:
            table.write(f"frame,{header}\n")
            for frame in range(1, frames + 1):
                table.writelines(
                    f"{frame},{keys},{rng.normal(float(volts), 1e-7):.5e}\n" for keys, volts in rows
                )
        seconds, megabytes = alone(checked, file)
        size = file.stat().st_size / 2**20
        print(f"check on {frames} frames, {size:.0f} MiB: {seconds:.1f} s, {megabytes:.0f} MB")


def commands() -> None:
    with TemporaryDirectory() as folder:
        for command in ["eitopt", "--help"], ["eitopt", "demo"]:
            (seconds,) = fastest(
                lambda line=command: subprocess.run(
                    line, cwd=folder, check=True, capture_output=True
                ),
                seconds=0,
            )
            print(f"{' '.join(command)}: {seconds:.2f} s")


if __name__ == "__main__":
    parts = {
        "kernels": kernels,
        "complex": complex_kernels,
        "peers": against_peers,
        "electrodes": whole_runs.electrodes,
        "cells": whole_runs.cells,
        "largest": whole_runs.largest,
        "pip": whole_runs.pip_alone,
        "reading": reading,
        "commands": commands,
    }
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
        print(flush=True)
