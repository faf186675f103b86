import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eitopt as eit
from eitopt.geometry.coarsening import coarsened
from eitopt.geometry.refinement import halved


@settings(max_examples=8)
@given(st.integers(4, 20), st.floats(1.5, 4))
def test_a_disk_keeps_its_outline_and_its_electrodes(count, factor):
    mesh = eit.disk(0.1, count, 0.3 / count, cell_size=0.006)
    coarse = coarsened(mesh, factor)
    assert len(coarse.cells) < 0.6 * len(mesh.cells)
    assert coarse.volumes.sum() == pytest.approx(np.pi * 0.1**2, rel=0.03)
    assert coarse.electrode_areas == pytest.approx(0.3 / count, rel=0.01)
    assert np.linalg.norm(coarse.points[coarse.boundary], axis=2) == pytest.approx(0.1)


@pytest.mark.slow
def test_a_bar_keeps_its_corners_and_ohms_resistance():
    bar = eit.box([0.2, 0.05, 0.05], [[-0.1, 0, 0], [0.1, 0, 0]], 0.05, cell_size=0.008)
    coarse = coarsened(bar, 2.5)
    assert len(coarse.cells) < len(bar.cells) / 3
    assert coarse.volumes.sum() == pytest.approx(0.2 * 0.05**2, rel=1e-9)
    resistance = (0.2 / 0.3 + 2 * 0.01) / 0.05**2
    assert eit.Model(coarse, 0.01).conductance(0.3)[0, 0] == pytest.approx(1 / resistance, rel=1e-9)


def test_halving_keeps_the_electrodes_and_puts_each_cell_over_its_four():
    mesh = eit.disk(0.1, 8, np.linspace(0.01, 0.04, 8), cell_size=0.03)
    fine = halved(mesh)
    assert fine.electrode_centers == pytest.approx(mesh.electrode_centers)
    assert fine.electrode_areas == pytest.approx(mesh.electrode_areas)
    assert list(mesh.locate(fine.centers)) == 4 * list(range(len(mesh.cells)))
