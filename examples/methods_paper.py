"""A paper's table and figure: your method beside the others, on the training tanks of KTC2023."""

import os
import sys

import eitopt as eit


def mine(mesh, data, reference):
    setup = eit.calibrate(mesh, data, reference=reference)
    return eit.infer(setup, "p0", "gauss-newton", priors=["matern"])


names = "noser", "one-step", "pd-ipm", "d-bar", "monotonicity", "reconstruct", "detect", "segment"
tanks = eit.cases("ktc2023", f"{os.environ['EITOPT_DATA']}/ktc2023")
if "--quick" in sys.argv:
    names, tanks = names[:1], tanks[:1]
table = eit.benchmark([mine, *names], tanks, folder="runs")
print((summary := table.summary(["KTC", "Dice", "position_error", "seconds"])).markdown())
summary.save("methods.tex", overwrite=True)
table.plot().savefig("methods.png")
