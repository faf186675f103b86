"""A measured heart and lungs, imaged with no reference measurement.

Data: Isaacson, Mueller, Newell and Siltanen, IEEE Trans. Med. Imaging 23(7), 2004, from the
folder that EITOPT_DATA names.
"""

import os
import sys
from pathlib import Path

import numpy as np

import eitopt as eit

PLACES = {  # in m, with the conductivity that the phantom's makers state
    "heart": ((0, -0.085), 0.750),
    "left lung": ((-0.085, 0), 0.240),
    "right lung": ((0.085, 0), 0.240),
    "between the lungs": ((0, 0.1), 0.424),
    "saline": ((0, 0.135), 0.424),
}

folder = os.environ.get("EITOPT_DATA") or sys.exit(
    "Set EITOPT_DATA to the folder that holds act3/."
)
data = eit.read_measurements(Path(folder) / "act3" / "ACT2000r.txt")
mesh = eit.disk(0.15, 32, 0.025, first_angle=2 * np.pi / 32, depth=0.016)
result = eit.reconstruct(mesh, data)

for name, (place, stated) in PLACES.items():
    print(f"{name:18} {result.sample(place):.3f} S/m, stated {stated:.3f}")
print(f"misfit {result.settings['misfit']:.2%} in {result.history[-1].seconds:.1f} s")
result.save("chest_phantom.png", overwrite=True)
