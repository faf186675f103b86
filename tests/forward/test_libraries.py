"""Each sparse solver that is installed, against LAPACK."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

import eitopt as eit
from eitopt.forward import factorization
from eitopt.forward.assembly import Assembly
from eitopt.forward.libraries import SuperLu
from eitopt.plugin import Cholesky


@pytest.fixture(params=factorization.LIBRARIES, ids=lambda each: each.name)
def library(request, monkeypatch):
    if not request.param.takes(False):
        pytest.skip(f"{request.param.name} is not installed")
    monkeypatch.setattr(factorization, "LIBRARIES", [request.param, SuperLu])
    return request.param


def laplacian(side, dimension):
    line = sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    matrix = line
    for _ in range(dimension - 1):
        matrix = sparse.kronsum(matrix, line)
    return sparse.csc_array(matrix)


@pytest.mark.parametrize("shift", [0, 0.7j])
def test_it_solves_one_pattern_after_another(library, shift):
    solver, rng = Cholesky(), np.random.default_rng(0)
    for side, dimension, scale in (6, 2, 1), (6, 2, 3), (5, 3, 1):
        matrix = scale * laplacian(side, dimension) + shift * sparse.eye_array(side**dimension)
        right = rng.normal(size=(side**dimension, 3))
        assert solver.solve(matrix, right) == pytest.approx(
            np.linalg.solve(matrix.toarray(), right)
        )


def test_a_factor_gives_its_gram_matrix_in_blocks(library):
    matrix = laplacian(26, 3)  # large enough for nested dissection, and for several blocks
    J = np.random.default_rng(0).normal(size=(70, matrix.shape[0]))
    factor = Cholesky().factorized(matrix)
    solved = factor.solve(J.T)
    assert np.abs(matrix @ solved - J.T).max() < 1e-10
    assert factor.gram(J) == pytest.approx(J @ solved)


@pytest.mark.parametrize("matrix", [[[1, 2], [2, 1]], [[0, 1], [1, 0]], [[-2, 0], [0, 1]]])
def test_an_indefinite_matrix_is_refused(library, matrix):
    with pytest.raises(np.linalg.LinAlgError):
        Cholesky().solve(np.array(matrix, float), np.ones((2, 1)))
    solved = Cholesky().solve(np.array([[2.0, 99], [1, 2]]), np.full((2, 1), 3.0))
    assert solved == pytest.approx(np.ones((2, 1)))


@pytest.mark.parametrize("sigma", [0.3, 0.3 + 0.1j])
@pytest.mark.slow
def test_a_bar_has_ohms_resistance_and_the_result_names_the_library(library, sigma):
    size, Z = np.array([0.2, 0.05, 0.05]), 0.01
    bar = eit.box(size, [[-0.1, 0, 0], [0.1, 0, 0]], 0.05, cell_size=0.012)
    model = eit.Model(bar, Z)
    resistance = (size[0] / sigma + 2 * Z) / 0.05**2
    assert model.conductance(sigma)[0, 0] == pytest.approx(1 / resistance, rel=1e-9)
    data = eit.simulate(model, sigma, "trigonometric")
    result = eit.solve(eit.ProblemFit(model, data), "p0", eit.optimizer("lbfgsb", max_iterations=0))
    ran = library if library.takes(np.iscomplexobj(sigma)) else SuperLu
    assert result.settings["back_ends"] == {"factorization": ran.name, "optimizer": "SciPy"}


def test_any_right_side_is_solved_or_refused(library):
    matrix = laplacian(4, 2)
    right = np.random.default_rng(0).normal(size=(16, 2, 2)) @ [1, 1j]
    for given in right, right[:, 0], right.real.astype(int), right[:, :0]:
        assert Cholesky().solve(matrix, given) == pytest.approx(
            np.linalg.solve(matrix.toarray(), given)
        )
    for wrong in right[:5], right.T, right[..., None]:
        with pytest.raises(eit.EitError, match=r"shape \(16, k\)"):
            Cholesky().solve(matrix, wrong)


@pytest.mark.slow
def test_nested_dissection_fills_less_than_minimum_degree():
    assembly = Assembly(mesh := eit.hemisphere(0.07, 16, 0.01), reused=False)
    lower = assembly.system(assembly.stiffness(np.ones(len(mesh.cells))), np.ones(16))
    matrix, fills = sparse.csc_array(lower + lower.T), []
    for dissected in False, True:
        order = SuperLu.order(lower, dissected)
        assert sorted(order) == list(range(assembly.size))
        fills.append(splu(matrix[order][:, order], "NATURAL", diag_pivot_thresh=0).nnz)
    assert fills[1] < fills[0]
