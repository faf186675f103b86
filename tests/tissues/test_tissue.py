import json
import warnings

import numpy as np
import pytest
from distributed import Client

import eitopt as eit
from eitopt.calibration.sweep import sweep_of
from eitopt.cli import main
from eitopt.plugin import Cholesky
from eitopt.tissues import spectra

PLACE = np.array([0.03, -0.015])


@pytest.fixture(scope="module")
def finding(sweep):
    mesh, measured = sweep
    return eit.find_tissue(mesh, measured("carcinoma"), "carcinoma")


def test_a_carcinoma_is_found_and_a_healthy_twin_has_none(sweep, finding):
    mesh, measured = sweep
    assert finding.log_odds > 1
    assert np.linalg.norm(mesh.centers[finding.probability.argmax()] - PLACE) < 0.011
    assert finding.sample(PLACE, "dispersion") > np.median(finding.on_cells("dispersion")) + 0.03
    healthy = eit.find_tissue(mesh, measured(None), "carcinoma")
    assert healthy.log_odds < 0
    assert healthy.probability.max() < 0.3


@pytest.mark.slow
def test_an_instruments_phase_and_roll_off_are_allowed_for(sweep):
    mesh, measured = sweep
    odds = []
    for lesion in "carcinoma", None:
        recording = measured(lesion)
        response = 1 / (1 + 1j * recording.frequencies / 2e6)
        seen = eit.find_tissue(
            mesh, recording.replace(values=recording.values * response[:, None, None]), "carcinoma"
        )
        assert seen.settings["instrument_error"] > 0.01
        odds.append(seen.log_odds)
    assert odds[0] > 0 > odds[1]


@pytest.mark.slow
def test_what_a_body_without_skin_misses_among_many_electrodes_is_not_taken_for_noise():
    fine = eit.disk(0.06, 48, 0.004, depth=0.02, cell_size=0.0025)
    body = eit.breast(fine, "carcinoma", center=PLACE, radius=0.011, seed=1)
    noisy, clean = (body.measure([3e4, 1e6], noise=each) for each in (3e-4, 0))
    in_phase = [
        sweep_of([each.frame(None, 0), each.frame(None, 1)]).in_phase.measured
        for each in (noisy, clean)
    ]
    true_noise = np.std(in_phase[0] - in_phase[1]) / np.std(in_phase[1])
    result = eit.find_tissue(eit.disk(0.06, 48, 0.004, depth=0.02), noisy, "carcinoma")
    assert result.settings["noise"] == pytest.approx(true_noise, rel=0.2)
    assert result.settings["center"] == pytest.approx(PLACE, abs=0.005)
    assert result.log_odds > 0


def test_it_is_stored_and_drawn(finding, tmp_path):
    finding.save(tmp_path / "a.h5")
    loaded = eit.load(tmp_path / "a.h5")
    assert loaded.log_odds == finding.log_odds
    assert np.array_equal(loaded.spectrum, finding.spectrum)
    labels = {ax.get_ylabel() for ax in loaded.plot().axes}
    assert {"probability of the sought tissue", "admittivity over that at the lowest"} < labels


@pytest.mark.slow
def test_a_frequency_difference_needs_no_reference_and_no_phase():
    fine = eit.Model(eit.ellipse((0.102, 0.098), 16, 0.024, cell_size=0.005), 0.01)
    bodies = [
        eit.Phantom(0.2 * a, [eit.Inclusion((0.04, 0), 0.025, 0.2 * b)])
        for a, b in ((1, 1), (1.1, 1.5))
    ]
    values = [
        [eit.simulate(fine, each, noise=3e-4, seed=n).voltages for n, each in enumerate(bodies)]
    ]
    recording = eit.Recording("adjacent", values, frequencies=[1e4, 1e5])
    result = eit.frequency_difference(eit.disk(0.1, 16, 0.024, cell_size=0.014), recording)
    inside = np.linalg.norm(result.mesh.centers - (0.04, 0), axis=1) < 0.025
    means = [
        np.average(result.on_cells("dispersion"), weights=result.mesh.volumes * each)
        for each in (inside, ~inside)
    ]
    assert means == pytest.approx(np.log([1.5, 1.1]), abs=0.06)


@pytest.mark.slow
def test_many_run_side_by_side_on_a_cluster(sweep, finding):
    mesh, measured = sweep
    with (
        Client(processes=False, n_workers=1, dashboard_address=None) as client,
        pytest.warns(eit.EitWarning, match="body 0 failed"),
    ):
        failed, found = eit.side_by_side(
            eit.find_tissue, mesh, [None, measured("carcinoma")], "carcinoma", executor=client
        )
    assert "needs a Recording" in str(failed)
    assert found.log_odds == pytest.approx(finding.log_odds, abs=0.01)


@pytest.mark.slow
def test_the_command(sweep, finding, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    eit.write_measurements(sweep[1]("carcinoma").replace(noise=None), "sweep.csv")
    body = "--radius 0.06 --electrode-width 0.012 --depth 0.02 --cell-size 0.006 --json"
    assert main(f"find-tissue carcinoma sweep.csv {body}".split()) == 0
    assert json.loads(capsys.readouterr().out)[0]["log_odds"] == pytest.approx(
        finding.log_odds, abs=1
    )
    assert main(f"check sweep.csv --frequency 3 {body}".split()) == 0
    assert json.loads(capsys.readouterr().out)[0]["phase"] > 0.02


def test_what_tells_no_tissue_is_refused(sweep):
    mesh, recording = sweep[0], sweep[1](None)
    with pytest.raises(eit.EitError, match="no tissue 'liver'; the library has carcinoma"):
        eit.find_tissue(mesh, recording, "liver")
    with pytest.raises(eit.EitError, match="needs the recording's frequencies"):
        eit.find_tissue(mesh, recording.replace(frequencies=None), "carcinoma")
    with pytest.raises(eit.EitError, match="are those in Hz"):
        eit.find_tissue(mesh, recording.replace(frequencies=[30, 200, 1000]), "carcinoma")


@pytest.fixture(scope="module")
def foreign():
    """A tank with an object that relaxes as no breast tissue does."""
    hertz, fine = np.array([1e4, 1e5, 1e6]), eit.Model(eit.disk(0.06, 16, 0.012), 0.005)
    own = 1 / (14 * (0.2 + 0.8 / (1 + (1j * hertz / 1e5) ** 0.8)))
    bodies = (
        eit.Phantom(0.2 + 3e-8j * f, [eit.Inclusion(PLACE, 0.011, value)])
        for f, value in zip(hertz, own, strict=True)
    )
    values = [
        eit.simulate(fine, body, noise=5e-4, seed=n, frequency=hertz[n]).voltages
        for n, body in enumerate(bodies)
    ]
    return eit.Recording("adjacent", [values], frequencies=hertz)


@pytest.mark.slow
def test_an_object_like_no_tissue_is_not_taken_for_the_one_that_is_sought(sweep, foreign):
    with pytest.warns(eit.EitWarning):
        result = eit.find_tissue(sweep[0], foreign, "carcinoma")
    assert "like no tissue in the library" in " ".join(result.warnings)
    assert result.log_odds < 0 < result.settings["log_odds_of_any_lesion"]


@pytest.mark.slow
def test_a_flipped_phase_gives_the_same_odds(sweep, finding):
    mesh, recording = sweep[0], sweep[1]("carcinoma")
    flipped = recording.replace(values=recording.values.conj())
    with pytest.warns(eit.EitWarning, match="complex conjugate"):
        assert eit.find_tissue(mesh, flipped, "carcinoma").log_odds == pytest.approx(
            finding.log_odds
        )


def test_a_flipped_phase_of_one_frame_is_reported(sweep, foreign):
    flipped = foreign.replace(values=foreign.values.conj())
    assert "sign flipped" in str(eit.check(sweep[0], flipped.frame(frequency=2)))


@pytest.mark.slow
def test_a_fit_that_does_not_settle_gives_no_odds(sweep, monkeypatch):
    mesh, measured = sweep
    monkeypatch.setattr(spectra, "_MOST_STEPS", 1)
    with pytest.raises(eit.EitError, match="so there are no odds"):
        eit.find_tissue(mesh, measured("carcinoma"), "carcinoma")
    with pytest.warns(eit.EitWarning, match="did not settle|cannot explain"):
        eit.frequency_difference(mesh, measured("carcinoma"))


@pytest.mark.slow
def test_frequencies_of_different_bodies_give_no_odds(sweep):
    mesh, recording = sweep[0], sweep[1](None)
    values = recording.values.copy()
    values[:, 1] = np.roll(values[:, 1], 3, axis=1)
    with pytest.raises(eit.EitError, match="so there are no odds"), pytest.warns():
        eit.find_tissue(mesh, recording.replace(values=values), "carcinoma")


@pytest.mark.parametrize("recipe", ["reconstruct", "frequency_difference"])
@pytest.mark.slow
def test_the_history_counts_every_factorization(sweep, monkeypatch, recipe):
    mesh, recording, calls = sweep[0], sweep[1](None), []
    solve = Cholesky.solve  # which the forward model calls, and no prior
    monkeypatch.setattr(Cholesky, "solve", lambda *given: calls.append(1) or solve(*given))
    data = (
        recording
        if recipe != "reconstruct"
        else recording.frame().replace(voltages=recording.frame().voltages.real)
    )
    with warnings.catch_warnings(action="ignore", category=eit.EitWarning):
        assert getattr(eit, recipe)(mesh, data).history[-1].factorizations == len(calls) > 20
