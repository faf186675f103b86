"""The Kuopio Tomography Challenge 2023, through its own interface.

    python examples/ktc2023.py INPUT OUTPUT LEVEL

INPUT holds ref.mat and data1.mat, data2.mat, …; OUTPUT gets 1.mat, 2.mat, …, each with a
256 × 256 `reconstruction`: 0 water, 1 resistive, 2 conductive. LEVEL runs from 1 to 7.
Data: Räsänen et al., doi:10.5281/zenodo.10986692, CC BY 4.0.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.io import savemat
from scipy.ndimage import gaussian_filter

import eitopt as eit
from eitopt.studies.cases import at_level

RADIUS = 0.115
PLASTIC_AND_METAL = 0.01, 100.0  # their conductivities over that of the water
HALF_A_CELL = 3  # pixels, over which the triangles' corners are rounded off


def tank() -> eit.Mesh:
    return eit.disk(RADIUS, 32, RADIUS * np.pi / 32, first_angle=np.pi / 2)


def outlined(mesh: eit.Mesh, data: eit.Measurements, water: eit.Measurements, level: int):
    return eit.segment(
        mesh,
        at_level(data, level),
        reference=at_level(water, level),
        contrasts=PLASTIC_AND_METAL,
        significance=3,
    )


def image(result: eit.Result):
    labels = np.nan_to_num(result.grid(256, "segmentation"))
    votes = [gaussian_filter(1.0 * (labels == each), HALF_A_CELL) for each in range(3)]
    return np.argmax(votes, axis=0).astype(np.uint8)


def main() -> None:
    parser = argparse.ArgumentParser(description="Segment the tanks of the KTC2023.")
    parser.add_argument("input", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("level", type=int, choices=range(1, 8))
    folder, output, level = vars(parser.parse_args()).values()
    mesh, water = tank(), eit.read_measurements(folder / "ref.mat")
    files = sorted(folder.glob("data[0-9]*.mat"))
    if not files:
        raise eit.EitError(f"{folder} has no file dataN.mat")
    output.mkdir(parents=True, exist_ok=True)
    for file in files:
        target = output / file.name.removeprefix("data")
        result = outlined(mesh, eit.read_measurements(file), water, level)
        savemat(target, {"reconstruction": image(result)})
        print(target)


if __name__ == "__main__":
    try:
        main()
    except eit.EitError as error:
        raise SystemExit(f"error: {error}") from None
