"""Let the evidence choose among priors. It needs `pip install examples/fibre_prior`."""

import numpy as np

import eitopt as eit


def body(points):
    """Stripes along the x axis."""
    return 0.2 * np.exp(0.3 * np.sin(45 * points[..., 1]))


fine, mesh = (eit.disk(0.1, 16, 0.024, cell_size=h) for h in (0.004, 0.012))
data = eit.simulate(eit.Model(fine, 0.01), body, "trigonometric", noise=1e-3)
setup = eit.calibrate(mesh, data)

for label, angle in ("along the stripes", 0), ("across them", np.pi / 2):
    fit = eit.infer(setup, "p0", "gauss-newton", priors=[eit.prior("fibres", angle=angle)])
    print(f"{label}: log evidence {fit.log_evidence:.1f}, variance {fit.variances['fibres']:.4f}")

image = eit.reconstruct(mesh, data, priors=["fibres"])
low, high = eit.posterior(image).interval(mesh.centers)
held = np.mean((low < body(mesh.centers)) & (body(mesh.centers) < high))
print(f"N_σ is {eit.image_error(image, body):.3f}, and the intervals hold {held:.2f} of the cells")
