"""Electrodes inside the body."""

import numpy as np
import pytest
import skfem
from scipy.io import savemat

import eitopt as eit
from eitopt.geometry.coarsening import coarsened
from eitopt.geometry.layer import Layer
from eitopt.geometry.refinement import halved


@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshTet])
def test_a_plate_across_a_bar_divides_its_resistance(kind):
    grid = kind.init_tensor(*[np.linspace(0, 1, 5)] * (2 + (kind is skfem.MeshTet)))
    plates = [grid.facets.T[(grid.p[0, grid.facets] == x).all(axis=0)] for x in (0, 0.25, 1)]
    mesh = eit.Mesh(grid.p.T, grid.t.T, plates)
    for each in mesh, coarsened(mesh, 2):
        R = np.linalg.pinv(eit.Model(each, 0.1).conductance(2), 1e-9)
        assert pytest.approx(0.25 / 2 + 0.2) == [1, -1, 0] @ R @ [1, -1, 0]
        assert pytest.approx(0.75 / 2 + 0.2) == [0, -1, 1] @ R @ [0, -1, 1]


def with_a_needle(cell_size):
    disk = eit.disk(0.1, 8, 0.02, cell_size=cell_size)
    middle = disk.cells[disk.locate([0.0, 0.0])]
    return eit.Mesh(disk.points, disk.cells, [*disk.electrodes, [middle[:2]]])


def test_a_model_with_a_needle_is_read_and_images_a_tumour(tmp_path, one_tumour):
    mesh = with_a_needle(0.012)
    listed = np.array([(np.unique(each) + 1,) for each in mesh.electrodes], [("nodes", "O")])
    model = {"nodes": mesh.points, "elems": mesh.cells + 1, "electrode": listed}
    savemat(tmp_path / "a.mat", {"fmdl": model})
    read = eit.read_mesh(tmp_path / "a.mat")
    assert read.electrode_centers == pytest.approx(mesh.electrode_centers)
    assert Layer(read, 0.002).mesh.electrode_centers[8] == pytest.approx(
        mesh.electrode_centers[8], abs=5e-4
    )
    data = eit.simulate(eit.Model(halved(mesh), 0.01), one_tumour, "trigonometric", noise=1e-3)
    (found,) = eit.detect(read, data).inclusions
    assert found.center == pytest.approx((0.04, 0.02), abs=0.006)
