"""Collapse and overdistension in a piglet's injured lungs, as the ventilator's PEEP is lowered.

Data: Frerichs, Dargaville, Dudykevych and Rimensberger, Intensive Care Med. 29:2312, 2003, from
the folder that EITOPT_DATA names. The file holds no pressures. The steps' times are read off its
waveform, and the PEEP is taken to fall from 30 to 0 cmH2O in steps of 5. The driving pressure is
not known, and is taken to be the same in each step. So the figures show the method, and are no
finding about this animal.
"""

import os
import sys
from pathlib import Path

import eitopt as eit

STEPS = {  # for each PEEP, the seconds between which it is steady
    30: (55, 61.5),
    25: (61, 68.5),
    20: (69, 77),
    15: (78, 84.2),
    10: (85, 91.3),
    5: (92, 98.5),
    0: (100.5, 108.5),
}

folder = os.environ.get("EITOPT_DATA") or sys.exit(
    "Set EITOPT_DATA to the folder that holds goemf/."
)
recording = eit.read_recording(Path(folder) / "goemf" / "p1130107.get")
series = eit.difference(eit.chest(), recording)

for peep, (start, stop) in STEPS.items():
    print(f"PEEP {peep:2}: {eit.breathing(series.between(start, stop))}")

trial = eit.peep_trial(series, list(STEPS), driving_pressure=1, steps=list(STEPS.values()))
print(trial)
trial.save("peep_trial.csv", overwrite=True)
trial.save("peep_trial.png", overwrite=True)
