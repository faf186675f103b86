"""`find_tissue` on simulated breasts: carcinoma against healthy and benign.

    ./run python benchmarks/cohort.py SET FOLDER [--cases FIRST LAST STEP]

    disks    stored disks without skin
    slices   stored slices of real breasts, searched without their anatomy
    labels   a second look at the lesions of those slices, with their anatomy
    meshes   meshes of whole real breasts, with 64 electrodes
    look     a second look at their lesions in 3D, each made once of either kind of tissue
    search   the same breasts, searched without their anatomy

A FOLDER of disks or slices holds truth.csv and NNN.npz, with `frequencies`, `currents` in A and
`voltages` in V. A FOLDER of whole breasts holds lesions.csv and their images. Every body is made of
every other sample of the library, and is searched with the rest.
"""

import argparse
import csv
import resource
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache, partial
from pathlib import Path
from time import process_time

import numpy as np
from scipy import special

import eitopt as eit

HERTZ = [3e4, 1e5, 3e5, 1e6]
LABELS = {"fat": [4, 5, 6, 7], "gland": [1, 2, 3], "lesion": [-3, -4], "skin": -2, "muscle": -1}
ACROSS = 0, 0.01, 0.012, 0.02  # m: the least sizes of the lesions that are scored together


def case_of(mesh, sweep, fold: int, kind: str | None, lesion, anatomy) -> eit.Case:
    """`fold` says which half of the samples the body is made of."""
    about = {"fold": fold, "ill": kind == "carcinoma", "across": 2 * lesion.radius if lesion else 0}
    truth = lesion and eit.Phantom(0.1, [lesion])  # of which only the lesion's place is used
    return eit.Case(mesh, sweep, truth=truth, anatomy=anatomy, about=about)


def half(fold: int) -> dict:
    """The samples whose number in the whole library has this parity."""
    library = eit.read_tissues()
    starts = np.cumsum([0, *(len(each.samples) for each in library.values())])
    pairs = zip(library.items(), starts, strict=False)
    return {name: each.samples[(fold - start) % 2 :: 2] for (name, each), start in pairs}


def table(path: Path) -> list[dict]:
    with path.open() as file:
        return list(csv.DictReader(file))


def stored(folder: Path, row: dict, labelled: bool = False) -> eit.Case:
    z, lesion, anatomy = np.load(folder / row["file"]), None, None
    if row["radius"] and float(row["radius"]):
        lesion = eit.Inclusion((float(row["x"]), float(row["y"])), float(row["radius"]), 0.3)
    mesh = eit.disk(0.06, 32, np.pi * 0.06 / 32, depth=0.02)
    if "outline" in z:
        mesh = eit.outline(z["outline"], z["electrodes"], z["electrode_width"], depth=0.02)
    if labelled:
        names = {"fat": 1, "gland": 2, "lesion": 3}
        anatomy = eit.Anatomy(z["labels"], names, spacing=z["pixel"], origin=z["origin"])
    values = z["voltages"][None]
    recording = eit.Recording(eit.Protocol(z["currents"]), values, frequencies=z["frequencies"])
    return case_of(mesh, recording, int(row.get("fold", 0)), row["kind"], lesion, anatomy)


@lru_cache(1)
def meshes(path: Path) -> tuple[eit.Anatomy, eit.Mesh, eit.Mesh]:
    truth = eit.read_anatomy(path, LABELS)
    mesh = eit.mesh_of(truth, 64, 0.01)
    return truth, mesh, eit.mesh_of(truth, mesh.electrode_centers, 0.01, cell_size=mesh.size / 12)


def whole(folder: Path, case: tuple[int, dict], labelled: bool) -> eit.Case:
    """A real breast on a finer mesh. The labels that go with it are 1.5 mm out of register."""
    number, row = case
    benign = ("fibroadenoma", "mastopathy")[number // 4 % 2]
    kind, fold = ("carcinoma", benign)[number % 2], number // 2 % 2
    truth, mesh, fine = meshes(folder / row["file"])
    body = eit.breast(fine, kind, seed=number // 2, tissues=half(fold), anatomy=truth)
    shift = np.random.default_rng(number // 2).normal(size=3)
    origin = truth.origin + 0.0015 * shift / np.linalg.norm(shift)
    anatomy = eit.read_anatomy(folder / row["file"], LABELS, origin=origin) if labelled else None
    return case_of(mesh, body.measure(HERTZ), fold, kind, body.lesion, anatomy)


def miss(result: eit.Result, case: eit.Case) -> float | None:
    """How far outside the lesion the finding lies."""
    for lesion in case.truth.inclusions if case.truth else ():
        return np.linalg.norm(result.settings["center"] - lesion.center) - lesion.radius


METRICS = {
    "odds": lambda result, _: result.log_odds,
    "miss": miss,
    "misfit": lambda result, _: result.settings["misfit"],
    "seconds": "seconds",
}


def examined(cases: list[eit.Case]) -> list[dict]:
    """Search each body with the samples that it is not made of."""
    rows = []
    for fold in {each.about["fold"] for each in cases}:
        search = {"search": eit.method("find-tissue", tissues=half(1 - fold))}
        own = [each for each in cases if each.about["fold"] == fold]
        print(runs := eit.benchmark(search, own, metrics=METRICS), flush=True)
        rows += [row.cells for row in runs]
    return rows


def report(rows: list[dict], is_paired: bool) -> None:
    ill, across, odds, misses, misfits, seconds = (
        np.array([row[name] for row in rows], float) for name in ("ill", "across", *METRICS)
    )
    ill, odds = ill > 0, np.nan_to_num(odds)  # a refusal counts as even odds
    for least in ACROSS:
        kept = (across >= least) | (~ill & (not is_paired))
        if ill[kept].any() and not ill[kept].all():
            curve = eit.roc(odds[kept], ill[kept])
            print(
                f"From {least * 1e3:g} mm across: {curve}; {curve.sensitivity(0.9):.0%} found at "
                f"90 % specificity; {np.sum(misses[kept & ill] < 0.005)} of {np.sum(kept & ill)} "
                "placed within 5 mm of the carcinoma"
            )
    print(f"Brier score: {np.mean((special.expit(odds) - ill) ** 2):.3f}")
    print(f"Odds over 20 to 1: {np.sum(ill[odds > 3])} right of {np.sum(odds > 3)}")
    print(f"Odds under 1 to 20: {np.sum(~ill[odds < -3])} right of {np.sum(odds < -3)}")
    print(f"Median misfit: {np.nanmedian(misfits):.2%}; refused: {np.isnan(misfits).sum()}")
    print(f"Seconds: median {np.nanmedian(seconds):.1f}, most {np.nanmax(seconds):.1f}")
    print(
        f"Memory: at most {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20:.1f} GB"
    )


def mesh_errors(folder: Path, row: dict) -> tuple[float, ...]:
    anatomy, began = eit.read_anatomy(folder / row["file"], LABELS), process_time()
    mesh = eit.mesh_of(anatomy, 64, 0.01)
    volume = mesh.volumes.sum() / np.sum(anatomy.regions >= 0) / anatomy.spacing.prod()
    areas = np.abs(mesh.electrode_areas / (np.pi * 0.005**2) - 1)
    return len(mesh.cells), abs(volume - 1), areas.max(), process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("set", choices=["disks", "slices", "labels", "meshes", "look", "search"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cases", type=int, nargs="+", default=[None])
    name, folder, chosen = vars(parser.parse_args()).values()
    if name in ("disks", "slices", "labels"):
        make = partial(stored, folder, labelled=name == "labels")
        cases = table(folder / "truth.csv")
        cases = [row for row in cases if name != "labels" or row["kind"] != "healthy"]
    elif name == "meshes":
        with ProcessPoolExecutor() as pool:
            rows = list(pool.map(partial(mesh_errors, folder), table(folder / "lesions.csv")))
        print("Cells, error of the volume, error of an electrode's area, CPU seconds")
        print("Median", np.median(rows, axis=0), "most", np.max(rows, axis=0))
        return
    else:
        rows = [row for row in table(folder / "lesions.csv") if row["diameter"]]
        rows.sort(key=lambda row: -float(row["diameter"]))
        make = partial(whole, folder, labelled=name == "look")
        cases = list(enumerate(row for row in rows for _ in range(2)))
    with ProcessPoolExecutor() as pool:
        cases = list(pool.map(make, cases[slice(*chosen)], chunksize=2))
    report(examined(cases), name in ("labels", "look", "search"))


if __name__ == "__main__":
    main()
