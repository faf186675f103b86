"""The Bayes factor for a lesion of one tissue, in the linearized model of a sweep.

A lesion changes the spectrum in its place from that of its host to that of a tissue. The data are
linear in that change, and the tissue's spectra are Gaussian, so the likelihood has a closed form.
Where the lesion's place is unknown, the likelihood is summed over balls of all places and sizes.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse, special
from scipy.spatial import KDTree

from eitopt.arrays import Array, Matrix
from eitopt.geometry.anatomy import LESION
from eitopt.geometry.mesh import Mesh, middle_of
from eitopt.geometry.phantom import Inclusion
from eitopt.inference.evidence import Evidence
from eitopt.tissues.body import spread
from eitopt.tissues.expected import ALIKE, Normal, SpectrumPrior, mean_level, shape_of
from eitopt.tissues.linear import from_parts, parts_of
from eitopt.tissues.spectra import Spectra

_RADII = np.geomspace(0.04, 0.225, 6)  # of the body's size: the prior is uniform in their log
_LEVEL_ERROR = 0.4  # how far the image's level in a lesion may lie below the tissue's mean level
# Standard deviations, with their prior probabilities. Any other variation, over the library's own:
_CLUTTER = {0.02: 0.3, 0.1: 0.6, 0.5: 0.09, 2.5: 0.01}
# And the error of an instrument's log gain and phase at each frequency:
_INSTRUMENT = {0.001: 0.7, 0.02: 0.1, 0.2: 0.1, 2.0: 0.1}
# Finer detail of a lesion's log spectrum tells samples apart, and not tissues: by leave-one-out
# cross-validation on the built-in library.
_BLUR = 0.02
_EFFECT_ERROR = 0.25  # the relative error of a lesion's effect, as its shape is not known exactly
# The probability that a lesion is like no sample: one of the tissue that is sought; and any other,
# as a cyst or a foreign body may be. A spectrum that matches no tissue thus lowers the odds.
_UNKNOWN_PROBABILITIES = 0.05, 0.2


@dataclass(frozen=True, eq=False)
class Lesions:
    """The outcome of the test for a lesion.

    Attributes:
        log_odds: ln of the Bayes factor, against a healthy body or a lesion of another tissue.
        log_odds_of_any: The same for a lesion of any tissue, against none; or None if the anatomy
            shows the lesion.
        probability: (c,) that a cell lies in the lesion, if there is one of that tissue.
        center: (d,) its likeliest place in m; in an anatomy, that of its largest piece.
        radius: Its expected radius in m.
        clutter: The expected size of the variation that the library does not explain.
        foreign: The probability of a lesion that is like no tissue of the library.
        instrument: The likeliest error of the instrument's log gain and phase.
        spectrum: The posterior of the lesion's spectrum, if the anatomy shows the lesion.
        change: (c, F) what a lesion that was searched for is expected to add to the log of the
            fit's image. The fit itself has no lesion, and shows one only as faint clutter.
    """

    log_odds: float
    log_odds_of_any: float | None
    probability: Array
    center: Array
    radius: float
    clutter: float
    foreign: float
    instrument: float
    spectrum: Normal | None = None
    change: Array | float = 0.0


def search(fit: Spectra) -> Lesions:
    """Weigh a lesion of the sought tissue, anywhere, against none and against any other."""
    body, expected, linear = fit.state.body, fit.prior.expected, fit.linear
    balls, radii, log_prior = _balls(body.mesh)
    in_patches = balls @ body.averaging.T
    means = sparse.diags_array(1 / (in_patches @ body.volumes)) @ in_patches * body.volumes
    levels = body.averaging @ mean_level(fit.state.logs + fit.prior.factors)
    gaps = levels - mean_level(expected.library[expected.sought]).mean()
    log_prior = special.log_softmax(
        log_prior - (np.minimum(means @ gaps, 0) / _LEVEL_ERROR) ** 2 / 2
    )
    # A ball unlike the image there takes less of the current's power than the image does.
    weights = in_patches / np.cosh(gaps / 2) ** 2
    basis = linalg.orth(parts_of(expected.shapes, axis=0))
    effects = linear.effects("patches", np.eye(len(levels)), from_parts(basis))
    loadings, factor = fit.healthy_terms()
    loadings = np.stack([means @ each for each in (basis.T @ loadings).swapaxes(0, 1)], axis=1)
    instrument, healthy, cases, spectra = _instrument(fit), [], [], []
    any_tissue = expected.like(np.vstack(list(expected.library.values())))
    for clutter, chance in _CLUTTER.items():
        evidence = linear.given({"clutter": clutter**2, "instrument": instrument**2})
        hosts = shape_of(means @ fit.healthy(evidence))
        test = _Test.of(effects, weights, evidence, basis, hosts, hosts, (loadings, factor))
        healthy.append(np.log(chance) - evidence.score / 2)
        cases.append(healthy[-1] + log_prior + test.cases(expected))
        spectra.append(test.changes(any_tissue))
    own, rival, foreign = np.swapaxes(cases, 0, 1)
    none, this, other = (special.logsumexp(each) for each in (healthy, own, rival))
    without, by_ball = np.logaddexp(none, other) - np.log(2), np.exp(own - this).sum(axis=0)
    probability = np.minimum(by_ball @ balls, 1)
    by_clutter = special.softmax(special.logsumexp(np.column_stack([healthy, own, rival]), axis=1))
    chances = np.exp(np.logaddexp(own, rival) - special.logsumexp([this, other, none + np.log(2)]))
    changes = np.einsum("nk,nkq->kq", chances, spectra)
    effect = np.einsum("rqn,nq->r", effects, weights.T @ changes)
    absorbed = linear.response(effect, "patches")[body.patch]
    return Lesions(
        change=balls.T @ changes @ from_parts(basis).T - absorbed,
        log_odds=float(this - without),
        log_odds_of_any=float(np.logaddexp(this, other) - np.log(2) - none),
        probability=probability,
        center=middle_of(body.mesh, probability >= 0.95 * probability.max()),
        radius=float(by_ball @ radii),
        clutter=float(by_clutter @ list(_CLUTTER)),
        foreign=float(np.exp(special.logsumexp(foreign) - np.logaddexp(this, without))),
        instrument=instrument,
    )


def second_look(fit: Spectra) -> Lesions:
    """Weigh the sought tissue against the others, for the lesion that the anatomy shows."""
    body, expected, linear, own = fit.state.body, fit.prior.expected, fit.linear, f"tissue {LESION}"
    assert body.anatomy is not None
    assert body.lesion is not None
    instrument, basis = _instrument(fit), np.eye(2 * len(expected.frequencies))
    is_lesion = np.eye(len(body.names))[:, [body.lesion]]
    effects = linear.effects("tissues", is_lesion, from_parts(basis))
    # The other tissues are the host, for the part of the lesion's effect that is uncertain.
    inside = body.fractions(fit.state.x["shift"][:, 0].real)[:, body.lesion]
    host = np.average(shape_of(fit.healthy(linear.evidence)), axis=0, weights=body.volumes)
    mean = linear.mean["tissues"][body.lesion] + fit.prior.factors
    evidence = linear.given({own: 0.0, "instrument": instrument**2})
    certain = np.zeros((1, len(basis), 0)), np.zeros((len(effects), 0))
    test = _Test.of(effects, np.ones((1, 1)), evidence, basis, mean[None], host[None], certain)
    this, other, foreign = test.cases(expected)[:, 0]
    center, radius = body.anatomy.lesions[0]
    return Lesions(
        log_odds=float(this - other),
        log_odds_of_any=None,
        probability=inside,
        center=center,
        radius=radius,
        clutter=float(evidence.variances["clutter"] ** 0.5),
        foreign=float(np.exp(foreign - np.logaddexp(this, other))),
        instrument=instrument,
        spectrum=test.posterior(expected.tissue(LESION, mean)),
    )


@dataclass(frozen=True, eq=False)
class _Test:
    """The log likelihood score·v - v·information·v / 2 of a change v, in each of k places.

    Attributes:
        score: (k, q).
        information: (k, q, q).
        basis: (2F, q) the orthonormal directions of the spectrum's parts in which v is given.
        origins: (k, F) the spectrum in each place if v is zero.
        hosts: (k, F) the shape of the spectrum around each place.
        origin_covariance: (k, q, q) the covariance of the origins.
        slope: (k, q, q) how the spectrum in each place changes with v. It is less than v does,
            since the origins were estimated from data that hold v.
    """

    score: Array
    information: Array
    basis: Array
    origins: Array
    hosts: Array
    origin_covariance: Array
    slope: Array

    @classmethod
    def of(
        cls,
        effects: Array,
        weights: Matrix,
        evidence: Evidence,
        basis: Array,
        origins: Array,
        hosts: Array,
        uncertain: tuple[Array, Array],
    ) -> "_Test":
        """Build it from the (rows, q, n) `effects` of n unknowns, and their (k, n) `weights`.

        The origins are `uncertain` by u coefficients: (k, q, u) is their effect on the origins,
        and (rows, u) that on the data.
        """
        (rows, q, count), (loadings, factor) = effects.shape, uncertain
        root = evidence.root.astype(effects.dtype)
        white = linalg.solve_triangular(root, effects.reshape(rows, -1), lower=True)
        white = (weights @ white.reshape(-1, count).T).reshape(-1, rows, q)
        score = weights @ np.tensordot(evidence.weighted_residual, effects, 1).T
        factor = linalg.solve_triangular(evidence.root, factor, lower=True)
        origin_covariance = loadings @ (np.eye(factor.shape[1]) - factor.T @ factor) @ loadings.mT
        slope = np.eye(q) - loadings @ (factor.T @ white)
        return cls(score, white.mT @ white, basis, origins, hosts, origin_covariance, slope)

    def cases(self, expected: SpectrumPrior) -> Array:
        """Give (3, k) log likelihoods: of the sought tissue, of another, and of an unknown one.

        The rivals are above all those tissues that an image cannot tell from the sought one.
        """
        library, sought = expected.library, expected.sought
        known = {name: self._marginal(expected.like(each)) for name, each in library.items()}
        anything = expected.like(np.vstack(list(library.values())))
        unknown = self._marginal(Normal(anything.mean, 4 * anything.covariance))
        levels = {name: mean_level(each).mean() for name, each in library.items()}
        gaps = np.subtract([levels[name] for name in levels if name != sought], levels[sought])
        own, others = known.pop(sought), np.array(list(known.values()))
        rivals = special.logsumexp(
            others.T + special.log_softmax(-((gaps / ALIKE) ** 2) / 2), axis=1
        )
        mixed = [
            np.logaddexp(np.log1p(-chance) + each, np.log(chance) + unknown)
            for each, chance in zip((own, rivals), _UNKNOWN_PROBABILITIES, strict=True)
        ]
        return np.array(
            [*mixed, unknown + np.log(_UNKNOWN_PROBABILITIES[0] + _UNKNOWN_PROBABILITIES[1] / 2)]
        )

    def changes(self, prior: Normal) -> Array:
        """Give the (k, q) posterior mean of the spectrum's change in each place."""
        _, precision, pull = self._conditioned(prior)
        return np.linalg.solve(precision, pull[..., None])[..., 0]

    def posterior(self, prior: Normal) -> Normal:
        """Give the posterior of the spectrum in the first place."""
        _, precision, pull = self._conditioned(prior)
        covariance = self.basis @ np.linalg.inv(precision[0])
        return Normal(self.origins[0] + from_parts(covariance @ pull[0]), covariance @ self.basis.T)

    def _marginal(self, prior: Normal) -> Array:
        """Give the (k,) log of the likelihood's mean over a Gaussian spectrum."""
        constant, precision, pull = self._conditioned(prior)
        exponent = np.sum(pull * np.linalg.solve(precision, pull[..., None])[..., 0], axis=1)
        return (constant + exponent - np.linalg.slogdet(precision)[1]) / 2

    def _conditioned(self, prior: Normal) -> tuple[Array, Array, Array]:
        """Give c, P and b in 2 ln(likelihood · prior) = c - v·P·v + 2 b·v - q ln 2π."""
        mean = parts_of(prior.mean - self.origins) @ self.basis
        contrast = _EFFECT_ERROR * parts_of(shape_of(prior.mean) - self.hosts) @ self.basis
        covariance = self.basis.T @ prior.covariance @ self.basis + _BLUR**2 * np.eye(mean.shape[1])
        inverse = np.linalg.inv(
            covariance + self.origin_covariance + contrast[:, None] * contrast[..., None]
        )
        weighted = (inverse @ mean[..., None])[..., 0]
        return (
            np.linalg.slogdet(inverse)[1] - np.sum(mean * weighted, axis=1),
            self.information + self.slope.mT @ inverse @ self.slope,
            self.score + (weighted[:, None] @ self.slope)[:, 0],
        )


def _instrument(fit: Spectra) -> float:
    """Find the likeliest size of the instrument's error."""
    scores = {
        size: fit.linear.given({"instrument": size**2}).score - 2 * np.log(chance)
        for size, chance in _INSTRUMENT.items()
    }
    return min(scores, key=scores.__getitem__)


def _balls(mesh: Mesh) -> tuple[Matrix, Array, Array]:
    """Give the candidate balls' (balls, c) fractions of the cells, their radii and log priors."""
    tree, room, parts = KDTree(mesh.centers), mesh.clearance(mesh.centers), []
    deepest_first = np.argsort(-room)
    for radius in mesh.size * _RADII:
        centers = mesh.centers[deepest_first[: np.sum(room > min(radius, room.max() / 2))]]
        centers = centers[spread(centers, np.full(len(centers), (mesh.dimension + 1) * radius / 6))]
        near = KDTree(centers).sparse_distance_matrix(
            tree, radius + mesh.cell_sizes.max(), output_type="ndarray"
        )
        # A ball that is smaller than a cell fills only a part of it.
        fractions = np.clip((radius - near["v"]) / mesh.cell_sizes[near["j"]] + 0.5, 0, 1)
        own = sparse.csr_array((fractions, (near["i"], near["j"])), (len(centers), len(room)))
        volume = Inclusion(centers[0], radius, 1.0).volume * mesh.depth
        parts.append(own * np.minimum(volume / (own @ mesh.volumes), 1)[:, None])
    counts = [each.shape[0] for each in parts]
    return (
        sparse.vstack(parts, "csr"),
        np.repeat(mesh.size * _RADII, counts),
        np.repeat(-np.log(counts), counts),
    )
