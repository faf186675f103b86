"""Damaged files of the formats that have no such test beside their reader."""

import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import eitopt as eit
from eitopt.cli import tank
from eitopt.cli.options import BodyFlags

HERE = Path(__file__).parent
LISTED = partial(eit.read_recording, protocol="adjacent", order="electrode", current=1e-3)
READERS = {
    **dict.fromkeys(["list.txt", "list.npy", "list.npz", "list.mat"], LISTED),
    **dict.fromkeys(["table.xlsx", "table.ohm", "act3.txt", "act5.mat"], eit.read_recording),
    **dict.fromkeys(["ktc.mat", "sciospec.h5"], eit.read_recording),
    "tissues.csv": eit.read_tissues,
    "tank.toml": lambda path: tank.described(BodyFlags(tank=path)),
}


@pytest.fixture(scope="module")
def samples(tmp_path_factory, adjacent):
    folder, pairs = tmp_path_factory.mktemp("samples"), np.eye(3) - np.roll(np.eye(3), 1, axis=1)
    values = np.tile(adjacent.measured[np.isfinite(adjacent.measured)], (2, 1))
    np.savetxt(folder / "list.txt", values.reshape(-1, 13), "%.3e", header="two frames")
    np.save(folder / "list.npy", values)
    np.savez(folder / "list.npz", v=values)
    savemat(folder / "list.mat", {"v": values})
    eit.write_measurements(adjacent, folder / "table.xlsx")
    (folder / "table.ohm").write_text("3\n# a b m n r\n1 2 3 4 -1\n2 3 4 1 -1\n3 4 1 2 -1\n0\n")
    np.savetxt(folder / "act3.txt", np.cos(np.arange(993)), "%.2f")
    savemat(folder / "act5.mat", {"current_patterns": pairs, "frame_voltage": pairs[..., None]})
    savemat(folder / "ktc.mat", {"Inj": pairs, "Mpat": pairs, "Uel": pairs.ravel()})
    with h5py.File(folder / "sciospec.h5", "w") as file:
        group = file.create_group("data/DS1")
        group["Meas.V.Real"], group["Meas.V.Imag"] = pairs.reshape(1, 9), np.zeros((1, 9))
        group["Time.Frame"], group["protocol/Stim.I.freq(Hz)"] = [0], [1e4] * 9
        for n in range(3):
            group[f"protocol/Stim.I.{n}(A)"] = pairs[:, n].repeat(3)
            group[f"protocol/Meas.V.{n}(V)"] = np.tile(np.eye(3)[n], 3)
    (folder / "tissues.csv").write_text(
        "tissue,resistivity (Ω·cm),share,corner (kHz),alpha\n"
        + "".join(f"fat,{900 + n},0.{4 + n},{50 + n},0.{5 + n}\n" for n in range(4))
    )
    (folder / "tank.toml").write_bytes((HERE.parent / "cli" / "tank-1.toml").read_bytes())
    for name, read in READERS.items():
        with warnings.catch_warnings(action="ignore", category=eit.EitWarning):
            read(folder / name)
    return folder


@pytest.mark.parametrize("name", READERS)
@given(data=st.data())
def test_damage_gives_a_value_or_an_error(samples, damage, name, data):
    (file := samples / "damaged").write_bytes(data.draw(damage((samples / name).read_bytes())))
    with warnings.catch_warnings(action="ignore", category=eit.EitWarning), suppress(eit.EitError):
        found = READERS[name](file)
        assert isinstance(found, dict) or not np.isinf(found.values).any()
