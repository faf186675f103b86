import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eitopt as eit
from eitopt.errors import collected


def waves(count):
    return (1 - np.cos(2 * np.pi * count)) / 2


def breathed(chest, recording, **options):
    return eit.breathing(eit.difference(chest, recording), **options)


def irregular(times, rng):
    """The air in the lungs; and when each breath gets full, until when it is, and its length."""
    air, peaks, now, usual = 0 * times, [], 1.0, 60 / rng.uniform(10, 60)
    while True:
        length, hold = usual * rng.lognormal(0, 0.25), rng.uniform(3, 10) * (rng.random() < 0.04)
        ends = now + np.cumsum([0, 0.4 * length, hold + 1e-9, 0.6 * length])
        if ends[-1] > times[-1] - 1:
            return air, np.array(peaks)
        depth = rng.lognormal(0, 0.3) * (3 if rng.random() < 0.03 else 1)
        air += depth * waves(np.interp(times, ends, [0, 0.5, 0.5, 1]))
        peaks.append([ends[1], ends[2], length])
        now = ends[-1] + rng.uniform(4, 15) * (rng.random() < 0.05)
        usual = 60 / rng.uniform(10, 60) if rng.random() < 0.04 else usual


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1))
@pytest.mark.slow
def test_irregular_breathing_with_holds_dropouts_and_a_heartbeat(chest, patient, values_of, seed):
    rng, times = np.random.default_rng(seed), np.arange(0, 180, 1 / 13)
    air, peaks = irregular(times, rng)
    drift = rng.uniform(-2, 2) * np.sin(times / 50)
    beats = rng.uniform(0.9, 2.5) * times + 0.3 * np.sin(times / 3)
    recording = patient.recording(times, air + drift, beats, rng.choice([2e-4, 2e-3]), seed)
    values = recording.values.copy()
    for factor in 0, np.nan, rng.normal(1, 1, (16, 16)), 1 - values_of(rng.integers(16)):
        first = rng.integers(len(times))
        values[first : first + rng.integers(1, 8)] *= factor
    with collected():
        found = breathed(chest, recording.replace(values=values)).times[:, 1:2]
    early, late, length = peaks.T
    matches = (early - length / 3 < found) & (found < late + length / 3)
    counted = matches.any(axis=0).sum()
    assert counted >= 0.95 * len(peaks)
    assert len(found) - counted < 0.05 * len(peaks)


def test_a_rate_that_changes(chest, patient):
    times = np.arange(0, 60, 0.1)
    found = breathed(
        chest, patient.recording(times, waves(np.interp(times, [0, 30, 60], [0, 6, 21])))
    )
    assert found.times[:, 1] == pytest.approx(np.r_[2.5:30:5, 31:60:2], abs=0.25)


@pytest.mark.parametrize("pulse", [45, 58, 75, 160])
def test_the_heart_is_not_counted_in_apnoea(chest, patient, pulse):
    times = np.arange(0, 100, 0.05)
    recording = patient.recording(times, 0.5 * waves(np.minimum(times, 20) / 4), times * pulse / 60)
    found = breathed(chest, recording)
    assert found.times[:, 1] == pytest.approx([2, 6, 10, 14, 18], abs=0.3)
    with pytest.warns(eit.EitWarning, match="no breathing is seen"):
        breathed(chest, recording.between(25))


@pytest.mark.parametrize(("per_minute", "depth"), [(5, 1), (75, 1), (75, 0.15), (600, 0.05)])
def test_any_rate_even_below_the_heart_s_size(chest, patient, per_minute, depth):
    times = np.arange(0, min(1500 / per_minute, 80) + 10, 1 / 44)
    air = depth * waves(times * per_minute / 60) * (1 + 0.3 * np.sin(times / 2))
    found = breathed(chest, patient.recording(times, air, 2.2 * times))
    assert found.rate == pytest.approx(per_minute, rel=0.02)
    assert len(found.breaths) >= int(times[-1] * per_minute / 60) - 2
    assert found.fractions["right"] == pytest.approx(0.5, abs=0.03)


def test_a_fastest_rate_is_heeded(chest, patient):
    times = np.arange(0, 60, 0.05)
    recording = patient.recording(times, waves(times / 6) + 0.6 * waves(times * 1.5))
    assert breathed(chest, recording).rate == pytest.approx(90, rel=0.05)
    assert breathed(chest, recording, fastest=40).rate == pytest.approx(10, rel=0.05)


def test_quiet_breaths_beside_a_deep_one_and_in_a_short_clip(chest, patient):
    times = np.arange(0, 40, 0.1)
    recording = patient.recording(
        times, 0.3 * waves(times / 4) * (1 + 9 * (times // 4 == 5)), times
    )
    found = breathed(chest, recording)
    assert found.depths / found.depths[1] == pytest.approx([1] * 5 + [10] + [1] * 4, rel=0.1)
    assert breathed(chest, recording.between(3, 13)).times[:, 1] == pytest.approx([6, 10], abs=0.2)


@pytest.mark.slow
def test_noise_alone_is_no_breathing(chest, patient):
    times = np.arange(0, 120, 0.05)
    for seed in range(3):
        with pytest.warns(eit.EitWarning, match="no breathing is seen"):
            breathed(chest, patient.recording(times, 0 * times, noise=1e-3, seed=seed))


def test_each_breath_has_its_level_and_its_regions(chest, patient):
    """After 20 s the lungs keep a breath's air more. After 40 s the left lung gets none."""
    times = np.arange(0, 60, 0.1)
    air = np.outer(waves(times / 4), np.ones(4)) + np.clip(times / 2 - 10, 0, 1)[:, None]
    air[times > 40, 2:] = 1
    found = breathed(chest, patient.recording(times, air, 1.2 * times))
    header, *rows = found.table()
    table = dict(zip(header, np.transpose(rows), strict=True))
    first, second, third = (np.abs(table["fullest (s)"] - at) < 7 for at in (10, 32, 50))
    levels = table["end-expiratory level"]
    assert levels[second].mean() - levels[first].mean() == pytest.approx(found.depths[1], rel=0.05)
    assert table["right"][first | second] == pytest.approx(0.5, abs=0.02)
    assert table["right"][third].min() > 0.97
    assert table["centre of ventilation (%)"] == pytest.approx(52, abs=3)
    assert (
        table["global inhomogeneity"][third].min()
        > 1.5 * table["global inhomogeneity"][first].max()
    )


def test_a_late_region_has_a_longer_delay(chest, patient):
    """Air that rises as t reaches 40 % at 40 % of the time, and as t³ at 74 %."""
    times = np.arange(0, 30, 0.05)
    ramp = np.interp(times % 5, [0, 0.5, 3.5, 4.5, 5], [0, 0, 1, 0, 0])
    found = breathed(chest, patient.recording(times, ramp[:, None] ** [1, 1, 3, 3]))
    right, left = found.ventilation_delay[chest.locate([(-0.075, 0), (0.075, 0)])]
    assert (right, left) == pytest.approx((40, 74), abs=5)
    assert found.delay_inhomogeneity == pytest.approx(17, abs=3)
    assert breathed(chest, patient.recording(times, ramp)).delay_inhomogeneity < 1


def test_the_heartbeat_is_had_apart_from_the_breathing(chest, patient):
    times = np.arange(0, 40, 0.05)
    beats = 1.2 * times + 0.3 * np.sin(times / 2)
    series, alone = (
        eit.difference(chest, patient.recording(times, depth * waves(times / 3.7), beats))
        for depth in (1, 0)
    )
    found = eit.heartbeat(series)
    assert found.rate == pytest.approx(72, abs=1.5)
    assert np.abs((beats[found.beats[1:-1]] + 0.5) % 1 - 0.5).max() < 0.05
    assert np.corrcoef(found.waveform, -waves(beats))[0, 1] > 0.995
    truth, own = alone.change[40:-40], found.series.change[40:-40]
    assert np.linalg.norm(own - truth) < 0.2 * np.linalg.norm(truth)
    heart, lung = found.pulse[chest.locate([(0.01, 0.055), (-0.075, -0.02)])]
    assert heart < -3 * lung < 0
    with pytest.raises(eit.EitError, match="no heartbeat is seen"):
        eit.heartbeat(eit.difference(chest, patient.recording(times, waves(times / 3.7))))


@pytest.mark.parametrize(("name", "rate"), [("vivo150905_t1_001", 13), ("1007_b2", 13)])
def test_measured_hearts_beat_at_the_line_in_the_raw_spectrum(data_folder, chest, name, rate):
    recording = eit.read_recording(data_folder / "goemf" / f"{name}.get", frame_rate=rate)
    values = np.nan_to_num(recording.values / recording.values.mean(axis=0) - 1)
    window = np.hanning(len(values))[:, None]
    power = np.sum(np.abs(np.fft.rfft(window * values.reshape(len(values), -1), axis=0)) ** 2, 1)
    per_minute = 60 * np.fft.rfftfreq(len(values), 1 / rate)
    series = eit.difference(chest, recording)
    above_breathing = per_minute > 2.5 * eit.breathing(series).rate
    line = per_minute[above_breathing][power[above_breathing].argmax()]
    assert eit.heartbeat(series).rate == pytest.approx(line, rel=0.05)


def test_a_peep_trial(chest, patient, tmp_path):
    """The dorsal lungs lose half their compliance at 5, and the ventral lungs a third at 15."""
    times = np.arange(0, 60, 0.1)
    step, pressures = (times // 20).astype(int), np.array([12.0, 10, 14])
    compliance = np.array([[2 / 3, 1], [1, 1], [1, 0.5]])[:, [0, 1, 0, 1]]
    air = (compliance * pressures[:, None] / 10)[step] * waves(times / 4)[:, None]
    series = eit.difference(chest, patient.recording(times, air, 1.3 * times))
    trial = eit.peep_trial(series, [15, 10, 5], pressures, [(0, 20), (20, 40), (40, 60)])
    assert trial.collapse == pytest.approx([0, 0, 27], abs=4)
    assert trial.overdistension == pytest.approx([16, 0, 0], abs=4)
    assert trial.total_compliance.argmax() == 1
    assert trial.crossing == pytest.approx(10, abs=1)
    ventral, dorsal = chest.locate([(0.075, 0.045), (0.075, -0.05)])
    assert trial.collapse_map[2, dorsal] > 40 > 10 > trial.collapse_map[2, ventral]
    assert trial.overdistension_map[0, ventral] > 25 > 10 > trial.overdistension_map[0, dorsal]
    by_file = eit.difference(chest, patient.recording(times, air).replace(starts=[0, 200, 400]))
    assert eit.peep_trial(by_file, [15, 10, 5], pressures).collapse == pytest.approx(
        trial.collapse, abs=2
    )
    for peep, steps, cause in [
        ([15, 10, 15], None, "each at another PEEP"),
        ([15, 10, 5], None, "3 pressures and 1 files"),
        ([15, 10, 5], [(0, 20), (21, 23), (40, 60)], "step 2, at a PEEP of 10, holds no whole"),
    ]:
        with pytest.raises(eit.EitError, match=cause):
            eit.peep_trial(series, peep, 10, steps)
