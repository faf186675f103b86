"""One simulated 3D breast, once with a carcinoma and once with a benign lesion in the same place.

The true shape is 1 % off the mesh that inverts the data, and so are the electrodes. Each tissue
has the median Cole parameters of its samples.
"""

import sys

import numpy as np

import eitopt as eit

QUICK = "--quick" in sys.argv
PLACE, HERTZ = np.array([0.025, 0.01, 0.028]), [3e4, 2e5, 1e6]
count, width, fine, coarse = (24, 0.014, 0.008, 0.012) if QUICK else (32, 0.012, 0.005, 0.007)
true, mesh = (eit.hemisphere(0.06, count, width, cell_size=size) for size in (fine, coarse))
typical = {name: np.median(each.samples, axis=0) for name, each in eit.read_tissues().items()}

for lesion in "carcinoma", "fibroadenoma":
    body = eit.breast(
        true, lesion, center=PLACE, radius=0.012, skin=0.0015 * (not QUICK), tissues=typical
    )
    found = eit.find_tissue(mesh, body.measure(HERTZ, misshapen=0.01), "carcinoma")
    miss = 1e3 * np.linalg.norm(found.settings["center"] - PLACE)
    print(f"{lesion}: ln odds of a carcinoma {found.log_odds:.1f}, likeliest {miss:.0f} mm from it")
    found.plot().savefig(f"{lesion}_3d.png", dpi=70)
