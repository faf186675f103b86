import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eitopt as eit

HERTZ = [1e4, 5e4]


def random_recording(name, frames=2, seed=0):
    protocol, rng = eit.protocol(name, 6), np.random.default_rng(seed)
    shape = (2, *protocol.blank().measured.shape, 2)
    values = (rng.normal(size=shape) + rng.normal(0, 1e-4, (frames, *shape))) @ [1, 0.1j]
    return eit.Recording(protocol, values, frequencies=HERTZ)


def as_matrices(recording):
    """The values on the electrodes, which no order of patterns or channels changes."""
    blank = recording.protocol.blank()
    return blank.imposed.T @ np.nan_to_num(recording.values) @ blank.channels


@given(
    st.sampled_from(["adjacent", "trigonometric", "rotations"]),
    st.sampled_from([".csv", ".xlsx"]),
    st.integers(1, 3),
)
def test_a_table_gives_it_back(tmp_path_factory, name, suffix, frames):
    recording, path = random_recording(name, frames), tmp_path_factory.mktemp("t") / f"a{suffix}"
    eit.write_measurements(recording, path)
    back = eit.read_recording(path)
    assert list(back.frequencies) == HERTZ
    assert as_matrices(back) == pytest.approx(as_matrices(recording))


def test_frames_and_their_mean():
    recording = random_recording("trigonometric", 50)
    assert np.array_equal(recording.frame(3, 1).voltages, recording.values[3, 1])
    mean = recording.frame(frequency=1)
    assert (mean.frequency, mean.voltages) == (
        5e4,
        pytest.approx(recording.values[:, 1].mean(axis=0)),
    )
    assert mean.noise.mean() == pytest.approx(1e-4 / 100**0.5, rel=0.1)
    with pytest.raises(eit.EitError, match="2 frequencies, and number 3"):
        recording.frame(frequency=2)


def test_one_real_frame_is_of_one_frequency_and_says_so(tmp_path):
    recording = random_recording("trigonometric", 1)
    eit.write_measurements(recording, tmp_path / "a.csv")
    with pytest.warns(eit.EitWarning) as caught:
        first, second = (eit.read_measurements(tmp_path / "a.csv", frequency=n) for n in (None, 1))
    assert "of its 2 frequencies, the lowest" in str(caught[0].message)
    assert np.array([first.voltages, second.voltages]) == pytest.approx(recording.values[0].real)
    assert first.frequency is None


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Frequency (kHz),real (mV),imaginary (mV)", "50,3,-4"),
        ("f [MHz],Re,Im", "0.05,0.003,-0.004"),
        ("freq_hz,voltage real (mV),voltage imag", "5e4,3,-4"),
        ("frequency,magnitude (mV),phase (°)", "5e4,5,-53.130102"),
        ("frequency,magnitude,phase_rad", "5e4,0.005,-0.92729522"),
        ("frequency,voltage (mV),phase", "5e4,5,-53.130102"),
        ("frequency,voltage", "5e4,0.003-0.004i"),
    ],
)
def test_the_columns_of_a_complex_value(tmp_path, header, cells):
    (tmp_path / "a.csv").write_text(f"A,B,M,N,I,{header}\n1,2,3,4,0.001,{cells}\n")
    frame = eit.read_recording(tmp_path / "a.csv").frame()
    assert (frame.frequency, frame.voltages.item()) == pytest.approx((5e4, 0.003 - 0.004j))


@pytest.mark.parametrize(
    ("header", "cells", "cause"),
    [
        ("magnitude,phase", "1,0.5", "the phase needs its unit"),
        ("magnitude,imaginary", "1,0.5", "need the columns real and imaginary"),
        ("frequency (rpm),voltage", "1,1", "unit 'rpm' of frequency"),
        ("frequency,voltage", ",1", "row 2: the frequency is missing"),
    ],
)
def test_columns_that_are_not_understood(tmp_path, header, cells, cause):
    (tmp_path / "a.csv").write_text(f"A,B,M,N,I,{header}\n1,2,3,4,0.001,{cells}\n")
    with pytest.raises(eit.EitError, match=cause):
        eit.read_recording(tmp_path / "a.csv")


def test_a_sciospec_sweep_is_read_whole(tmp_path):
    header = [
        "11",
        "2",
        "a",
        "2025.02.12. 13:19:58",
        "1000",
        "100000",
        "1",
        "3",
        "0.005",
        "20",
        "0",
    ]
    for frame in 1, 2:
        body = [
            line
            for pair in ("1 2", "2 3")
            for line in [pair, *(f"{frame} {f} 2 0 3 0 4 0" for f in range(3))]
        ]
        (tmp_path / f"a_{frame}.eit").write_text("\n".join(header + body))
    recording = eit.read_recording(tmp_path, frame_rate=20)
    assert recording.frequencies == pytest.approx([1e3, 1e4, 1e5])
    assert recording.times == pytest.approx([0, 0.05])
    assert recording.values[..., 0, 0].tolist() == [[n, n + 1j, n + 2j] for n in (1, 2)]


def test_bad_arrays_are_refused():
    with pytest.raises(eit.EitError, match=r"must be \(frames, frequencies"):
        eit.Recording("adjacent", np.ones((16, 16)))
    with pytest.raises(eit.EitError, match="times must rise"):
        eit.Recording("adjacent", np.ones((2, 1, 16, 16)), times=[1, 1])
