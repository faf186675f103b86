"""Two tumours, 15 and 25 mm across, in a hemispherical breast with 32 electrodes."""

import sys

import eitopt as eit

QUICK = "--quick" in sys.argv
tumours = [
    eit.Inclusion((0.03, 0, 0.035), 0.0075, 0.8),
    eit.Inclusion((-0.02, 0.02, 0.025), 0.0125, 0.8),
]

fine = eit.Model(eit.hemisphere(0.07, 32, 0.012, cell_size=0.007 if QUICK else 0.005), 0.01)
data = eit.simulate(fine, eit.Phantom(0.2, tumours), "trigonometric", noise=1e-3)
result = eit.detect(eit.hemisphere(0.07, 32, 0.012), data)

for found in result.inclusions:
    miss = min(sum((found.center - each.center) ** 2) ** 0.5 for each in tumours)
    print(
        f"{1e3 * miss:.1f} mm from its place, {2e3 * found.radius:.1f} ± "
        f"{2e3 * found.radius_error:.1f} mm across, {1e6 * found.volume:.1f} ml, "
        f"{found.conductivity:.2f} S/m, significance {found.significance:.0f}"
    )
print(f"in {result.history[-1].seconds:.0f} s")
result.plot().savefig("breast_3d.png", dpi=90)
