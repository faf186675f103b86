"""One simulated 3D breast with skin, once with a carcinoma and once with a benign lesion.

The true shape is 1 % off the mesh that inverts the data, and so are the electrodes. Each tissue
has the median Cole parameters of its samples.
"""

import numpy as np

import eitopt as eit

PLACE, HERTZ = np.array([0.025, 0.01, 0.028]), [3e4, 2e5, 1e6]
true, mesh = (eit.hemisphere(0.06, 32, 0.012, cell_size=size) for size in (0.005, 0.007))
typical = {name: np.median(each.samples, axis=0) for name, each in eit.read_tissues().items()}

for lesion in "carcinoma", "fibroadenoma":
    body = eit.breast(true, lesion, center=PLACE, radius=0.012, tissues=typical)
    found = eit.find_tissue(mesh, body.measure(HERTZ, noise=3e-4, misshapen=0.01), "carcinoma")
    miss = 1e3 * np.linalg.norm(found.settings["center"] - PLACE)
    print(f"{lesion}: ln odds of a carcinoma {found.log_odds:.1f}, likeliest {miss:.0f} mm from it")
    found.plot().savefig(f"{lesion}_3d.png", dpi=70)
