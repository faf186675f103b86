"""What a planned device would find, before it has measured anything."""

from typing import Any

from numpy.typing import ArrayLike

from eitopt.arrays import Array, positive
from eitopt.calibration.calibrate import calibration_of
from eitopt.calibration.given import Given
from eitopt.errors import EitError, collected
from eitopt.forward.model import Model
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.refinement import halved
from eitopt.imaging.search import Search, inclusions_for
from eitopt.imaging.visibility import detectable_radius
from eitopt.inference.evidence import Component, evidence_at
from eitopt.inference.gaussian import root_of
from eitopt.inference.prior import field_of, named_priors
from eitopt.inference.run import Run
from eitopt.measurements.simulate import simulate
from eitopt.threads import one_thread
from eitopt.tissues.library import library_of, named


@one_thread()
def detectability(
    mesh: Mesh,
    protocol: Any = "adjacent",
    noise: float = 0.001,
    *,
    prior: Any = None,
    contrast: float | None = None,
    tissue: str | None = None,
    background: float | str = 0.2,
    frequency: float = 1e5,
    tissues: Any = None,
    contact_impedance: ArrayLike = 0.01,
    significance: float = 4.0,
) -> Array:
    """Map the radius in m of the smallest ball that `detect` would find every other time.

    It needs no data. The result is (c,), for a ball about each cell's centre. Where it exceeds the
    distance to the surface, no ball that fits there would be found.

    Args:
        mesh: The body with its electrodes.
        protocol: As in `simulate`.
        noise: As in `simulate`.
        prior: How the healthy body varies: a prior on ln σ with its weight, such as
            `prior("matern", length=0.02, weight=1 / 0.1**2)` for 10 %. By default it is uniform.
        contrast: The ball's conductivity over the background's. By default 2.
        tissue: In place of a `contrast`: the ball has this tissue's median admittivity.
        background: In S/m, or the name of a tissue.
        frequency: In Hz, at which the tissues are taken.
        tissues: The library, as in `find_tissue`.
        contact_impedance: In Ω·m², one or (m,). The search does not know it.
        significance: As in `detect`.
    """
    if tissue is not None and contrast is not None:
        raise EitError("give the lesion's contrast or its tissue, and not both")

    def admittivity(name: str) -> complex:
        return named(library_of(tissues), name).median(positive(frequency, "frequency")).item()

    level = (
        admittivity(background)
        if isinstance(background, str)
        else positive(background, "background")
    )
    ratio = positive(contrast or 2.0, "contrast") if tissue is None else admittivity(tissue) / level
    # A real body differs from the model by the mesh's own error too, which a search allows for.
    # Halving the cells takes away about half of that error (Richardson's extrapolation).
    model, value = Model(mesh, contact_impedance), complex(level) if tissue else abs(level)
    finer = Model(halved(model.mesh), contact_impedance)
    data = simulate(finer, value, protocol, noise=positive(noise, "noise"))
    half = simulate(finer, value, protocol).measured - simulate(model, value, protocol).measured
    data = data.replace(measured=data.measured + half)
    with collected():
        likelihood = calibration_of(mesh, data, Given(fit_geometry=False), None)
        search = Search(Run(), inclusions_for(likelihood))
        fit = search.fit(likelihood, None, likelihood.plain_start.conductivity, []).fit
    evidence, J = fit.estimate.evidence, fit.estimate.at.by_cells
    components, variances = dict(evidence.components), dict(evidence.variances)
    for name, each in named_priors(prior or []).items():
        if each.weight is None:
            raise EitError(f"the prior {name} needs its weight, which is one over its variance")
        components[f"body {name}"] = Component(root_of(field_of(each, mesh).seen_through(J.real)))
        variances[f"body {name}"] = 1 / each.weight
    evidence = evidence_at(evidence.weighted_residual, components, variances, (0.0, 0))
    return detectable_radius(mesh, J, evidence, positive(significance, "significance"), ratio)
