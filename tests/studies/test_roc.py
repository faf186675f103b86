import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import special, stats

import eitopt as eit
from eitopt.studies import roc as module


@given(*[st.lists(st.integers(-3, 3), min_size=2, max_size=9)] * 2)
def test_the_area_is_mann_and_whitneys(high, low):
    found = eit.roc(high + low, [True] * len(high) + [False] * len(low))
    assert found.auc == pytest.approx(
        stats.mannwhitneyu(high, low).statistic / len(high) / len(low)
    )
    assert found.auc_interval[0] <= found.auc + 1e-12 <= found.auc_interval[1] + 2e-12


def test_the_interval_holds_the_area_of_two_gaussians(monkeypatch):
    monkeypatch.setattr(module, "_RESAMPLES", 2)
    rng, truth = np.random.default_rng(0), np.arange(60) < 30
    ends = np.array([eit.roc(rng.normal(1.5 * truth), truth).auc_interval for _ in range(300)])
    area = special.ndtr(1.5 / 2**0.5)
    assert np.mean((ends[:, 0] < area) & (area < ends[:, 1])) == pytest.approx(0.95, abs=0.035)


def test_the_curve_and_its_picture():
    found = eit.roc([4, 3, 1, 2, 0, -1], [1, 1, 1, 0, 0, 0])
    assert [found.sensitivity(each) for each in (1, 0.6)] == pytest.approx([2 / 3, 1])
    assert "AUC 0.89" in found.plot().axes[0].get_legend().get_texts()[0].get_text()
    with pytest.raises(eit.EitError, match="score 1 is NaN"):
        eit.roc([1, np.nan], [0, 1])


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 4)), min_size=2, max_size=12))
@settings(max_examples=6)
def test_the_curve_of_tied_scores_has_the_auc_as_its_area(pairs):
    curve = eit.roc(np.ravel(pairs), [False, True] * len(pairs))
    x, y = curve.plot(Figure().add_subplot()).axes[0].lines[0].get_path().vertices.T
    assert np.trapezoid(y, x) == pytest.approx(curve.auc)
