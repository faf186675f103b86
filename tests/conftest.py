import functools
import json
import os
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st

import eitopt as eit
from eitopt import paper, registry
from eitopt.measurements.system import Values

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    """With pip alone there is no pyoptsparse, and a test of one of its optimizers is skipped."""
    own = "psqp", "pyoptsparse-ipopt"
    if any(name in item.name for name in own):
        pytest.importorskip("pyoptsparse")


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


@pytest.fixture(scope="session")
def fine_model():
    """The paper's disk on a mesh of its own, for data that another mesh inverts."""
    return paper.model(0.003)


@pytest.fixture(scope="session")
def one_tumour():
    return eit.Phantom(0.2, [eit.Inclusion((0.04, 0.02), 0.025, 0.5)])


@pytest.fixture(scope="session")
def adjacent(fine_model, one_tumour):
    """208 voltages of that body at 0.1 % noise, which they do not state."""
    return eit.simulate(fine_model, one_tumour, "adjacent", noise=1e-3).replace(noise=None)


@pytest.fixture
def problem_k(reference, coarse_mesh):
    case = reference("phantom")
    model = eit.Model(coarse_mesh, 0.1)
    return eit.ProblemK(model, case.voltages, case.rotated_currents, beta=paper.BETA)


@pytest.fixture(scope="session")
def same_body():
    """Asserts that two sets of measurements say the same, whatever their order and scale."""

    def transfer_of(data):
        system = Values(
            data, np.isfinite(data.measured) / np.abs(data.imposed).max(axis=1, keepdims=True)
        )
        return np.linalg.lstsq(system.A, system.y)[0]

    def compare(a, b):
        assert (a.electrodes, a.drive) == (b.electrodes, b.drive)
        assert np.isfinite(a.measured).sum() == np.isfinite(b.measured).sum()
        expected = transfer_of(b)
        assert transfer_of(a) == pytest.approx(expected, abs=1e-7 * np.abs(expected).max())

    return compare


@pytest.fixture(scope="session")
def damage():
    """A hypothesis strategy for `content` with bytes changed, dropped, repeated or cut off."""

    @st.composite
    def damaged(draw, content):
        edited = bytearray(content)
        words = [b"", b"0", b"-1", b"\n", b",", b'"', b"nan", b"1e999", b"\0", b"99999999", b"."]
        rng = np.random.default_rng(draw(st.integers(0, 2**32)))
        for _ in range(draw(st.integers(1, 3))):
            at, length = (
                int(len(edited) * rng.random() ** rng.choice([1, 4])),
                rng.choice([0, 1, 1, 3, 40, 10**7]),
            )
            new = draw(st.sampled_from(words) | st.binary(max_size=2))
            edited[at : at + (len(new) if rng.random() < 0.4 else length)] = new
        return bytes(edited)

    return damaged


@pytest.fixture(scope="session")
def phantom_data(reference):
    """FreeFem++'s currents for the rotations, with a noise that they do not state."""
    case = reference("phantom")

    def noisy(share, seed=0):
        size = share * np.sqrt(np.mean(case.rotated_currents**2))
        noise = np.random.default_rng(seed).normal(0, size, (16, 16))
        return eit.Measurements(case.rotated_currents + noise, case.rotations, drive="voltage")

    return noisy


@pytest.fixture(scope="session")
def kit4(data_folder):
    """The mesh, the data and the water of a KIT4 tank."""
    mesh = eit.disk(0.14, 16, 0.025, first_angle=np.pi / 2, clockwise=True, depth=0.07)
    return lambda name: (
        mesh,
        *(eit.read_measurements(data_folder / "kit4" / f"datamat_{n}.mat") for n in (name, "1_0")),
    )


@pytest.fixture
def own_registry(monkeypatch):
    """What a test registers is forgotten after it."""
    monkeypatch.setattr(registry, "_registered", [])
    yield
    registry._catalogue.cache_clear()


@pytest.fixture(scope="session")
def small_fit(one_tumour):
    """A fit on 8 electrodes and a few hundred cells, to data from another mesh."""
    coarse, fine = (eit.Model(eit.disk(0.1, 8, 0.04, cell_size=h), 0.05) for h in (0.03, 0.008))
    return eit.ProblemFit(coarse, eit.simulate(fine, one_tumour, "trigonometric", noise=2e-3))


@pytest.fixture(scope="session")
def capacitive():
    """FreeFem++'s complex disk, and its voltages at 100 kHz with a noise that they do not state."""
    file = json.loads((Path(__file__).parent / "reference" / "complex.json").read_text())
    background, contacts, G = (
        np.array(file[name]) @ [1, 1j]
        for name in ("background", "contact_impedance", "conductance")
    )
    circles = [
        eit.Inclusion((each["x"], each["y"]), each["r"], complex(*each["admittivity"]))
        for each in file["inclusions"]
    ]
    currents = eit.protocol("trigonometric", 16).patterns
    clean = currents @ np.linalg.pinv(G, 1e-7)
    noise = np.random.default_rng(0).normal(0, 1e-3 * clean.std() / 2**0.5, (*clean.shape, 2))
    return SimpleNamespace(
        phantom=eit.Phantom(background, circles),
        contacts=contacts,
        conductance=G,
        data=eit.Measurements(currents, clean + noise @ [1, 1j], frequency=1e5),
        mesh=eit.disk(0.06, 16, 0.012, cell_size=0.006),
    )


@pytest.fixture(scope="session")
def sweep():
    """A sweep of a breast with 16 electrodes and the given lesion, and a mesh to invert it on."""
    fine, mesh = (eit.disk(0.06, 16, 0.012, depth=0.02, cell_size=h) for h in (0.003, 0.006))

    def measured(lesion, frequencies=(3e4, 2e5, 1e6), seed=3):
        body = eit.breast(fine, lesion, seed=seed, center=(0.03, -0.015), radius=0.011)
        return body.measure(frequencies, noise=3e-4)

    return mesh, functools.cache(measured)
