"""What `reconstruct` leaves of simulated breasts of fat and gland, at their lowest frequency.

    ./run python benchmarks/cohort.py FOLDER [BODIES]

FOLDER holds NNN.npz, with `currents` (31, 32) in A and `voltages` (frequencies, 31, 32) in V.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import eitopt as eit

folder, *count = sys.argv[1:]
mesh = eit.disk(0.06, 32, np.pi * 0.06 / 32, depth=0.02)
for file in sorted(Path(folder).glob("*.npz"))[: int(*count or [6])]:
    arrays = np.load(file)
    with warnings.catch_warnings(action="ignore"):
        result = eit.reconstruct(
            mesh, eit.Measurements(arrays["currents"], arrays["voltages"][0].real)
        )
    low, high = (mesh.quantile(result.conductivity, each) for each in (0.2, 0.97))
    print(
        f"{file.name}: leaves {result.settings['misfit']:.2%}; {low:.3f} to {high:.2f} S/m; "
        f"{result.history[-1].seconds:.0f} s",
        flush=True,
    )
