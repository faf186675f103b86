import json
import os
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from hypothesis import settings

import eitopt as eit
from eitopt import paper

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    """The measured data and meshes, which are other people's and not in the repository."""
    if not os.environ.get("EITOPT_DATA"):
        pytest.skip("EITOPT_DATA does not name the folder of measured data")
    return Path(os.environ["EITOPT_DATA"]).resolve()


@pytest.fixture(scope="session")
def reference():
    """Loads a FreeFem++ solution by name: "homogeneous", "phantom" or "anisotropic"."""

    def load(name):
        file = json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())
        value = np.array if name == "anisotropic" else lambda tensor: tensor[0][0]
        circles = [
            eit.Inclusion((each["x"], each["y"]), each["r"], value(each["tensor"]))
            for each in file["inclusions"]
        ]
        G = np.array(file["conductance"])
        voltages = np.array(file.get("voltages", np.linalg.solve(G + 1, paper.CURRENTS)))
        rotations = np.array([np.roll(voltages, -j) for j in range(16)])
        return SimpleNamespace(
            phantom=eit.Phantom(value(file["background"]), circles),
            conductance=G,
            voltages=voltages,
            currents=paper.CURRENTS,
            rotations=rotations,
            rotated_currents=rotations @ G,
        )

    return load


@pytest.fixture(scope="session")
def coarse_mesh():
    """The paper's disk in under 1,000 triangles."""
    return eit.disk(0.1, 16, 0.024, cell_size=0.014)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := getattr(matplotlib, "pyplot", None):
        pyplot.close("all")
