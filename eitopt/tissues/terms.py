"""The prior of a healthy body with skin, as a sum of Gaussian terms.

Tissues mix more finely than any image resolves. The *grade* of a patch runs from 0, for the least
conductive tissue, to 1, for the most conductive, and the shape of its spectrum follows that.
Variances are those of ln of an admittivity or an impedance, unless they have a unit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from eitopt.arrays import Array
from eitopt.inference.prior import field_of, prior
from eitopt.tissues.body import SkinnedBody, State, Unknowns
from eitopt.tissues.expected import Normal, SpectrumPrior, mean_level, shape_of, square
from eitopt.tissues.linear import PriorTerm

_ROUGH, _SMOOTH = 0.04, 0.15  # correlation lengths over the body's size
_LEAST_CONTRAST = 1.5  # between the grades 0 and 1; fat and gland differ by about 2.2
_DISPERSION = 0.15  # how much the shape of a tissue's spectrum varies within one body
# The error of a patch's grade: where tissues mix, in the conductive one, and anywhere.
_UNRESOLVED = 0.3, 0.1, 0.02
_CONTACTS = 1.5, 0.3, 0.3  # deviations: of their level, of their slope in ln f, and of each one
_THICKNESS = 0.3  # the deviation of ln of the skin's thickness
_RIM = 0.5  # how far the level at the surface may differ from that beneath, even with no skin
_REGISTER = 0.002  # m: how far an anatomy may be out of register
# The least, the usual and the greatest variance of each term whose size is estimated.
_IMAGE = 1e-3, 0.3, 4.0
_CLUTTER = 0.02**2, 0.1**2, 100.0  # over the variation among the library's tissues
_INSTRUMENT = 1e-6, 1e-2, 4.0  # of its gain and its phase at each frequency
_SIZE_FACTORS = 1e-3, 1.0, 2.0  # over the sizes above, in a body that may be no tissue at all
_SKIN = 1e-3, 1e-2, 1.0
_PLACES = 1e-6, 2e-3, 0.05  # over the square of the electrodes' spacing
_ROUGHNESS = 1e-7, 1e-4, 1e-3  # of the outline, likewise
_MESH = 1e-8, 1e-3, 0.05  # of the conductance between close electrodes, which coarse cells change
_STRANDS = 1e-3, 0.2, 4.0  # of the grade, in a patch as large as the rough field's detail


@dataclass(frozen=True, eq=False)
class BodyPrior:
    """The prior of a `body`'s unknowns.

    Attributes:
        body: Its mesh, its patches and its anatomy.
        expected: The spectra of its tissues.
        factors: (F,) ln of the sweep's factors, which the unknowns are without.
        contacts: (F,) ln of the contact impedance to expect, as an unknown.
    """

    body: SkinnedBody
    expected: SpectrumPrior
    factors: Array
    contacts: Array

    def about(self, state: State, healthy: Array) -> tuple[Unknowns, dict[str, PriorTerm]]:
        """Give the mean and the terms, for a body that looks like this `state`.

        `healthy` is the (patches, F) estimate so far of the spectra without any clutter.
        """
        body, F = self.body, len(self.factors)
        mean, flat = {name: 0 * each for name, each in state.x.items()}, np.ones((F, 1))
        tissues = self._tissues(state)
        mean["tissues"] += [each.mean - self.factors for each in tissues]
        mean["contacts"] += self.contacts
        terms = {
            f"tissue {name}": PriorTerm("tissues", np.diag(own), normal.patterns)
            for name, normal, own in zip(body.names, tissues, np.eye(len(tissues)), strict=True)
        }
        anything = Normal(self.factors, np.eye(2 * F)).patterns
        terms["instrument"] = PriorTerm(
            "tissues", np.ones((len(tissues),) * 2), anything, _INSTRUMENT
        )
        terms |= self._interior(state, healthy) | self._skin(state)
        m, slope = len(body.mesh.electrodes), shape_of(np.log(1j * self.expected.frequencies))
        common = np.column_stack([_CONTACTS[0] * flat, _CONTACTS[1] * slope, 0.3 * anything])
        terms["contact level"] = PriorTerm("contacts", np.ones((m, m)), common)
        terms["contacts"] = PriorTerm("contacts", np.eye(m), _CONTACTS[2] * flat)
        slides, outline = np.eye(len(mean["slides"])), self._on_skin(self._fields[1])
        terms["roughness"] = PriorTerm(
            "bulges", np.eye(len(outline)), body.spacing * flat, _ROUGHNESS
        )
        terms["slides"] = PriorTerm("slides", slides, body.spacing * flat, _PLACES)
        terms["outline"] = PriorTerm("bulges", outline, body.spacing * flat, _PLACES)
        terms["thickness"] = PriorTerm("thickness", np.ones((1, 1)), _THICKNESS * flat)
        terms["register"] = PriorTerm("shift", np.eye(body.mesh.dimension), _REGISTER * flat)
        terms["mesh"] = PriorTerm("couplings", np.eye(len(mean["couplings"])), flat, _MESH)
        if not state.is_complex:
            mean = {name: each.real + 0j for name, each in mean.items()}
            terms = {n: each._replace(spectral=each.spectral.real) for n, each in terms.items()}
        return mean, terms

    def grades(self, state: State) -> Array:
        """Place each patch between fat, at 0, and gland, at 1, by how well it conducts."""
        mesh, levels = self.body.mesh, mean_level(state.logs)
        low = mesh.quantile(levels, 0.15)
        contrast = max(mesh.quantile(levels, 0.9) - low, _LEAST_CONTRAST)
        return self.body.averaging @ np.clip((levels - low) / contrast, 0, 1)

    def _tissues(self, state: State) -> list[Normal]:
        """Give the prior of each tissue. One that the library lacks is like those of its level."""
        mesh, shares, levels = self.body.mesh, state.mixture[1], mean_level(state.logs)
        seen = [mesh.quantile(levels, 0.3, each >= each.max() / 2) for each in shares.T]
        return [
            self.expected.tissue(name, level + self.factors)
            for name, level in zip(self.body.names, seen, strict=True)
        ]

    def _interior(self, state: State, healthy: Array) -> dict[str, PriorTerm]:
        """Give the prior's terms for the patches. None of them shapes a lesion's spectrum."""
        body, t, (rough, smooth) = self.body, self.grades(state), self._fields
        shares, flat = body.averaging @ state.mixture[1], np.ones((len(self.factors), 1))
        outside = 1 - (0 * t if body.lesion is None else shares[:, body.lesion])
        design, weights = (
            np.column_stack([1 + 0 * t, t]),
            body.volumes * outside / body.volumes.sum(),
        )
        low, difference = np.linalg.solve(
            design.T * weights @ design + np.diag([0, 1e-4]), design.T * weights @ shape_of(healthy)
        )
        unresolved = np.linalg.norm(
            np.array([4 * t * (1 - t), t, 1 + 0 * t]).T * _UNRESOLVED, axis=1
        )

        detail = (_ROUGH * body.mesh.size) ** body.mesh.dimension * body.mesh.depth
        strands = np.diag(np.minimum(detail / body.volumes, 4))

        size = (1, 1, 1) if self.expected.library else _SIZE_FACTORS

        def field(covariance: Array, weights: Array | float = 1.0) -> Array:
            return covariance * square((weights * outside)[:, None])

        return {
            "image": PriorTerm(
                "patches", (rough + smooth) / 2 * square((0.5 + t)[:, None]), flat, _IMAGE
            ),
            "grade": PriorTerm(
                "patches", square((t * outside)[:, None]), 2**0.5 * self.expected.shapes
            ),
            "unresolved": PriorTerm("patches", field(rough, unresolved), difference[:, None], size),
            "strands": PriorTerm("patches", field(strands, 0.2 + t), difference[:, None], _STRANDS),
            "low dispersion": PriorTerm(
                "patches", field(smooth, 1 - t), _DISPERSION * low[:, None], size
            ),
            "high dispersion": PriorTerm(
                "patches", field(smooth, t), _DISPERSION * (low + difference)[:, None], size
            ),
            "clutter": PriorTerm("patches", field(rough), self.expected.shapes, _CLUTTER),
        }

    def _skin(self, state: State) -> dict[str, PriorTerm]:
        """Give the prior's terms for the skin. Far from the electrodes there may be no skin."""
        body, own, varying = (
            self.body,
            state.x["skin"].T,
            self._on_skin(np.mean(self._fields, axis=0)),
        )
        beneath = state.skin - own[:, 0] + self.factors
        centers = (body.averaging @ body.mesh.centers)[body.under]
        away = KDTree(body.mesh.electrode_centers).query(centers)[0] / body.spacing
        cover = np.clip(away - 1, 0.03, 0.7)[:, None]
        shape = _DISPERSION * shape_of(state.skin + self.factors)[:, None]
        rim = self.expected.variation + _RIM**2 * self.expected.level
        return {
            "skin": PriorTerm("skin", np.ones((1, 1)), self.expected.skin_over(beneath).patterns),
            "rim": PriorTerm("skin", np.ones((1, 1)), Normal(beneath, rim).patterns),
            "skin level": PriorTerm("layer", varying, np.ones(own.shape), _SKIN),
            "skin detail": PriorTerm("layer", np.eye(len(varying)), shape, (1e-3, 0.03, 1)),
            "skin cover": PriorTerm("layer", varying * square(cover), own),
            "skin dispersion": PriorTerm(
                "layer", self._on_skin(self._fields[1]), shape, (1e-3, 0.1, 1)
            ),
        }

    def _on_skin(self, covariance: Array) -> Array:
        return covariance[np.ix_(self.body.under, self.body.under)]

    @cached_property
    def _fields(self) -> tuple[Array, ...]:
        """The correlations between the patches of a rough and of a smooth Matérn field."""
        mesh, averaging = self.body.mesh, self.body.averaging.toarray()
        fields = (field_of(prior("matern", length=n * mesh.size), mesh) for n in (_ROUGH, _SMOOTH))
        covariances = (each.seen_through(averaging) for each in fields)
        return tuple(each / square(each.diagonal()[:, None] ** 0.5) for each in covariances)
