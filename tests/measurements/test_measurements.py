import numpy as np
import pytest
from pyeit import mesh as pyeit_mesh
from pyeit.eit import protocol as pyeit_protocol
from pyeit.eit.fem import EITForward

import eitopt as eit

CURRENTS = np.array([[1.0, -1, 0, 0], [0, 1, -1, 0], [0, 0, 1, -1]])


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"currents": np.abs(CURRENTS)}, "pattern 1: the currents sum to 2"),
        ({"voltages": CURRENTS.T}, "transposed"),
        ({"currents": CURRENTS.T, "voltages": CURRENTS.T}, "pattern 1"),
        ({"voltages": CURRENTS * np.nan}, "no value was measured"),
        ({"noise": 0}, "noise must be positive"),
        ({"drive": "light"}, "'current' or 'voltage'"),
    ],
)
def test_bad_arrays_are_refused(arguments, complaint):
    with pytest.raises(eit.EitError, match=complaint):
        eit.Measurements(**{"currents": CURRENTS, "voltages": CURRENTS} | arguments)


def test_complex_voltages_give_their_real_part_and_a_note():
    with pytest.warns(eit.EitWarning, match="real part"):
        data = eit.Measurements(CURRENTS, CURRENTS * (2 + 1j))
    assert np.array_equal(data.voltages, 2 * CURRENTS)
    assert "real part" in data.notes[0]
    with pytest.warns(eit.EitWarning, match="real part"):
        data = eit.Measurements([[1, -1, 0]], [[2, -1 + 1j, -1]])
    assert data.voltages.tolist() == [[2, -1, -1]]


@pytest.mark.parametrize(
    ("name", "values", "sink"),
    [("adjacent", 208, 1), ("skip-2", 208, 3), ("opposite", 192, 8), ("trigonometric", 240, 7)],
)
def test_the_usual_protocols(name, values, sink):
    blank = eit.protocol(name, 16).blank()
    assert np.isfinite(blank.voltages).sum() == values
    assert blank.currents[0].argmin() == sink


@pytest.mark.parametrize("count", [7, 8, 16, 32])
def test_rotations_span_all_patterns(count):
    assert np.linalg.matrix_rank(eit.protocol("rotations", count).patterns, 1e-2) == count - 1


def test_simulation_has_the_references_values_and_the_noise_asked_for(reference, fine_model):
    case = reference("phantom")
    clean, noisy = (eit.simulate(fine_model, case.phantom, "rotations", noise=n) for n in (0, 0.01))
    size = np.sqrt(np.mean(clean.currents**2))
    assert clean.currents == pytest.approx(clean.voltages @ case.conductance, abs=2e-3 * size)
    assert np.std(noisy.currents - clean.currents) == pytest.approx(0.01 * size, rel=0.15)
    assert noisy.noise == pytest.approx(0.01 * size)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("distance", "parser"), [(1, "std"), (8, "rotate_meas"), (3, "fmmu")])
@pytest.mark.slow
def test_pyeits_own_data_are_imaged(distance, parser):
    theirs = pyeit_mesh.create(16, h0=0.07)
    spot = pyeit_mesh.wrapper.PyEITAnomaly_Circle(center=[0.4, 0.3], r=0.25, perm=3.0)
    plan = pyeit_protocol.create(16, dist_exc=distance, step_meas=1, parser_meas=parser)
    water, body = (
        eit.from_pyeit(plan, EITForward(theirs, plan).solve_eit(perm))
        for perm in (1.0, pyeit_mesh.set_perm(theirs, anomaly=spot, background=1.0).perm)
    )
    x, y = theirs.node[theirs.el_pos, :2].T
    result = eit.reconstruct(
        eit.disk(1, np.arctan2(y, x), 0.05, cell_size=0.12), body, reference=water
    )
    assert result.sample((-0.4, -0.3)) == pytest.approx(1, rel=0.05)
    assert result.sample((0.4, 0.3)) > 2


def test_a_simulation_refuses_what_cannot_be_meant(coarse_mesh):
    model, in_millimetres = eit.Model(coarse_mesh, 0.1), eit.Inclusion((40, 20), 15, 0.5)
    with pytest.raises(eit.EitError, match="inclusion 1 is not inside"):
        eit.simulate(model, eit.Phantom(0.2, [in_millimetres]))
    with pytest.raises(eit.EitError, match="noise is a fraction"):
        eit.simulate(model, 0.2, noise=5)
    with pytest.raises(eit.EitError, match="list of Inclusion"):
        eit.Phantom(0.2, in_millimetres)
