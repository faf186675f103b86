"""Pages to explore in a browser, all of simulated bodies. The manual's gallery shows them."""

import sys

import numpy as np

import eitopt as eit

QUICK = "--quick" in sys.argv
SIZE = 0.012 if QUICK else None


def tank() -> eit.Result:
    """Four tumours in a disk."""
    (case,) = eit.cases("paper")
    return eit.detect(eit.disk(0.1, 16, 0.024, cell_size=SIZE), case.measurements)


def breast() -> eit.Result:
    """A second look at a carcinoma in 3D, with the anatomy that an MRI would give."""
    z, y, x = np.mgrid[0:62:2, -62:63:2, -62:63:2]  # in mm
    lesion, gland = (
        (x - 22) ** 2 + y**2 + (z - 32) ** 2 < 12**2,
        (x + 8) ** 2 + y**2 + (z - 18) ** 2 < 27**2,
    )
    labels = np.select([lesion, gland, x**2 + y**2 + z**2 < 60**2], [3, 2, 1])
    tissues = {"fat": 1, "gland": 2, "lesion": 3}
    anatomy = eit.Anatomy(labels, tissues, spacing=0.002, origin=(-0.062, -0.062, 0))
    cup = eit.device("cup")
    body = eit.breast(cup.fine_mesh, "carcinoma", seed=1, anatomy=anatomy)
    sweep = body.measure(cup.frequencies, noise=cup.noise)
    return eit.find_tissue(cup.mesh, sweep, "carcinoma", anatomy=anatomy)


def chest():
    """Breathing with a hold, a heartbeat, and an electrode that fails for three seconds."""
    body, times = eit.Model(eit.chest(cell_size=0.012), 0.01), np.arange(1500) / 25
    x, y = body.mesh.centers.T
    lungs, heart = (
        np.hypot((np.abs(x) - 0.075) / 0.045, y / 0.07) < 1,
        np.hypot(x, y - 0.06) < 0.025,
    )
    rest, full, beat = (
        eit.simulate(body, np.where(lungs, 0.15, 0.3) * (1 - each)).voltages
        for each in (0, 0.15 * lungs, 0.05 * heart)
    )
    air = np.sin(np.pi * (times - np.clip(times - 20, 0, 8)) / 4)[:, None, None] ** 2
    values = (
        rest + air * (full - rest) + np.sin(np.pi * 1.2 * times)[:, None, None] ** 2 * (beat - rest)
    )
    values *= np.random.default_rng(0).normal(1, 5e-4, values.shape)
    values[1000:1075, 3:5] = values[1000:1075, :, 3:5] = 0
    return eit.difference(
        eit.chest(cell_size=SIZE),
        eit.Recording("adjacent", values[:, None], times=times, chest=True),
    )


def plates() -> eit.Mesh:
    return eit.plates((0.1, 0.1, 0.045), (4, 4), 0.02, 0.01, cell_size=SIZE)


def methods():
    return eit.benchmark(["noser", "pd-ipm"], eit.cases("random", 2 if QUICK else 4), executor=1)


PAGES = tank, breast, chest, plates, methods

if __name__ == "__main__":
    for make in PAGES:
        make().save(f"{make.__name__}.html", overwrite=True)
        print(f"{make.__name__}.html")
