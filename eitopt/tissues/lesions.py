"""The Bayes factor for a lesion of one tissue, from a sweep's departures from its anatomy.

Without a lesion, the departure is a sum of Gaussian fields, each with a pattern in space and one in
the spectrum: a spectrum for the least and for the most conductive tissue, mixed as the anatomy is;
what the anatomy does not resolve of that; and a variation of each tissue's dispersion. A lesion
adds a ball whose spectrum is that of a tissue, less its host's. The data are linear in all of them,
so only the ball's place and radius are left to sum over.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse, special
from scipy.spatial import KDTree

from eitopt.arrays import Array, Matrix
from eitopt.geometry.mesh import Mesh
from eitopt.inference.conditioning import Conditioning
from eitopt.inference.prior import field_of, prior
from eitopt.inference.smooth_field import RIM, scale_name, smooth_field
from eitopt.optimize.result import Result
from eitopt.tissues.spectra import Spectra

_RADII = np.geomspace(0.04, 0.16, 5)  # of the body's size: the prior is uniform in their log
_DIRECTIONS = 5  # of a library's spectra: a Cole curve has three beyond its level
_FAINTEST, _MOST_ROWS = 0.02, 200  # the signal over the noise of the last row that is kept
_DISPERSION = 0.2  # how much a tissue's dispersion varies within one body
_PATCHES = 0.18  # of the body's size: the length over which it does
# The error of the mixture: where it is mixed, in the conductive tissue, and anywhere.
_UNRESOLVED = 0.3, 0.1, 0.02
# Standard deviations, with their prior probabilities. Any other variation, over the library's own:
_CLUTTER = {0.02: 0.8, 0.1: 0.15, 0.5: 0.05}
# And the error of an instrument's log gain and phase at each frequency:
_INSTRUMENT = {0.001: 0.7, 0.02: 0.1, 0.2: 0.1, 2.0: 0.1}
# Finer detail of a lesion's log spectrum tells samples apart, and not tissues: by leave-one-out
# cross-validation on the built-in library.
_BLUR = 0.02
_STRENGTH = 0.25  # the relative error of a lesion's effect, as it is no ball
_SKIN = 0.01  # of the body's size
# The probability that a lesion is like no sample: one of the tissue that is sought; and any other,
# as a cyst or a foreign body may be. A lesion that is like nothing so counts against the tissue.
_UNKNOWN = 0.05, 0.2
_FLOOR = 0.003  # in the log admittivity: how well a Cole curve fits a tissue
_PALE = 0.8  # in log σ: how far below a lesion's conductivity its image may lie


@dataclass(frozen=True, eq=False)
class Lesions:
    """What the test found.

    Attributes:
        log_odds: ln of the Bayes factor, against a healthy body or a lesion of another tissue.
        log_odds_of_any: The same for a lesion of any tissue, against none.
        probability: (c,) that a cell lies in the lesion, if there is one of that tissue.
        radius: Its expected radius in m.
        clutter: The expected size of the variation that the library does not explain.
        foreign: The probability of a lesion that is like no tissue of the library.
        instrument: The likeliest error of the instrument's log gain and phase.
    """

    log_odds: float
    log_odds_of_any: float
    probability: Array
    radius: float
    clutter: float
    foreign: float
    instrument: float


def lesions_of(
    spectra: Spectra, anatomy: Result, factors: Array, library: Mapping[str, Array], tissue: str
) -> Lesions:
    """`library` has each tissue's (samples, F) admittivities, and `factors` are the sweep's."""
    logs = {name: np.log(each) for name, each in library.items()}
    others = np.vstack([each for name, each in logs.items() if name != tissue])
    test = _Test(spectra, anatomy, np.log(factors), np.vstack(list(logs.values())), others)
    balls, radii, log_prior = _balls(anatomy.mesh)
    volumes, level = anatomy.mesh.volumes, logs[tissue].real.mean() - np.log(abs(factors)).mean()
    x = np.log(anatomy.conductivity)
    mixture, imaged = (balls @ (volumes * each) / (balls @ volumes) for each in (test.mixture, x))
    log_prior = log_prior - 0.5 * (np.minimum(imaged - level, 0) / _PALE) ** 2
    log_prior -= special.logsumexp(log_prior)
    # A ball unlike the image there takes less of the current's power than the image does.
    effects = balls @ (test.jacobian / np.cosh((x - level) / 2) ** 2).T

    # The rivals are those tissues most of all that the anatomy cannot tell from this one.
    gaps = {
        name: each.real.mean() - logs[tissue].real.mean()
        for name, each in logs.items()
        if name != tissue
    }
    alike = dict(
        zip(gaps, special.log_softmax(-0.5 * np.square([*gaps.values()]) / _PALE**2), strict=True)
    )
    healthy, own, rival, foreign = list[float](), list[Array](), list[Array](), list[Array]()
    for clutter, probability in _CLUTTER.items():
        evidence, likelihood = test.given(clutter, effects, mixture)
        healthy.append(np.log(probability) + evidence)
        unknown = likelihood(test.everything, width=2)
        rivals = special.logsumexp(
            [likelihood(logs[name]) + odds for name, odds in alike.items()], axis=0
        )
        foreign.append(healthy[-1] + unknown + log_prior + np.log(_UNKNOWN[0] + _UNKNOWN[1] / 2))
        for found, known, chance in zip(
            (own, rival), (likelihood(logs[tissue]), rivals), _UNKNOWN, strict=True
        ):
            mixed = np.logaddexp(np.log1p(-chance) + known, np.log(chance) + unknown)
            found.append(healthy[-1] + mixed + log_prior)
    none, this, other = (special.logsumexp(each) for each in (healthy, own, rival))
    weights = np.exp(np.array(own) - this).sum(axis=0)
    by_clutter = special.softmax(special.logsumexp(np.column_stack([healthy, own, rival]), axis=1))
    return Lesions(
        log_odds=float(this - _log_mean([none, other])),
        log_odds_of_any=float(_log_mean([this, other]) - none),
        probability=np.minimum(weights @ balls, 1),
        radius=float(weights @ radii),
        clutter=float(by_clutter @ list(_CLUTTER)),
        foreign=float(
            np.exp(special.logsumexp(foreign) - np.logaddexp(this, _log_mean([none, other])))
        ),
        instrument=test.instrument,
    )


class _Test:
    """The Gaussian model of a healthy body, on the library's directions and the strongest rows."""

    def __init__(
        self, spectra: Spectra, anatomy: Result, factors: Array, everything: Array, others: Array
    ) -> None:
        mesh, x, self.everything = anatomy.mesh, np.log(anatomy.conductivity), everything
        turn = np.linalg.svd(_parts(everything) @ spectra.basis.T, full_matrices=False)[2]
        self._basis = turn[:_DIRECTIONS] @ spectra.basis
        low = mesh.quantile(x, 0.15)
        self.mixture = t = np.clip((x - low) / max(mesh.quantile(x, 0.9) - low, 1.5), 0, 1)

        rough = field_of(prior("matern", length=0.04 * mesh.size), mesh)
        unit = np.linalg.norm(self._basis, 2) ** 2 * 0.1**2  # the variance of a usual departure
        cross = unit * rough.times(spectra.jacobian.T)
        seen = Conditioning(cross, spectra.jacobian @ cross, spectra.errors)
        rows = seen.modes[:, -np.clip(np.sum(seen.strengths > _FAINTEST), 5, _MOST_ROWS) :]
        self.jacobian = J = rows.T @ spectra.jacobian
        self._data = (turn[:_DIRECTIONS] @ spectra.channels @ rows).ravel()

        field = smooth_field(mesh)
        smooth = field.modes * np.sqrt(field.spectra[scale_name(_PATCHES)])
        rim = field.modes[:, field.spectra[RIM] > 0]
        patterns = [rough.seen_through(J * w) for w in (4 * t * (1 - t), t, 1 + 0 * t)]
        self._unresolved = sum(
            size**2 * each for size, each in zip(_UNRESOLVED, patterns, strict=True)
        )
        self._anywhere = patterns[-1]
        self._varying = [_square((J * w) @ smooth) for w in (1 - t, t)]
        self._level, self._contrast = J.sum(axis=1), J @ t
        self._rim, self._between = _square(J @ rim), _square(J @ (4 * t * (1 - t))[:, None])
        # Skin, and what the anatomy has wrong about the electrodes: white noise in a thin layer.
        layer = np.maximum(_SKIN * mesh.size, mesh.cell_sizes / 4)
        skin = np.exp(-mesh.clearance(mesh.centers) / layer)
        patch = (4 * layer) ** mesh.dimension * mesh.depth
        self._rim += _square(J * skin * np.sqrt(patch / mesh.volumes))
        self._floor = _FLOOR**2 * _square(self._basis)
        self._variation = self._covariance(others)

        # The two tissues' spectra set the directions of the other fields, and so are found first.
        self._low = self._difference = np.zeros(len(self._basis))
        for any_direction in 2.0, 0.01:
            alpha = linalg.solve(
                self._healthy(min(_CLUTTER), any_direction), self._data, assume_a="pos"
            )
            alpha = alpha.reshape(len(self._basis), -1)
            self._difference = 2 * self._variation @ alpha @ self._contrast
            level = _square(self._basis) @ alpha @ self._level
            shown = _parts(factors) + np.linalg.pinv(self._basis) @ level
            self._allow_for_instrument(shown, others, low + factors.real.mean(), spectra.basis)

    def given(
        self, clutter: float, effects: Array, mixture: Array
    ) -> tuple[float, Callable[..., Array]]:
        """The log evidence of a healthy body, and the likelihood of a lesion in each ball."""
        root = linalg.cho_factor(self._healthy(clutter, 0.01), lower=True)
        q, inverse = len(self._basis), linalg.cho_solve(root, np.eye(len(self._data)))
        alpha = inverse @ self._data
        blocks, information = (
            inverse.reshape(q, -1, q, effects.shape[1]),
            np.empty((len(effects), q, q)),
        )
        for a, b in zip(*np.tril_indices(q), strict=True):
            entry = np.einsum("dr,dr->d", effects @ blocks[a, :, b], effects)
            information[:, a, b] = information[:, b, a] = entry
        score, hosts = (
            effects @ alpha.reshape(q, -1).T,
            self._low + np.outer(mixture, self._difference),
        )

        def likelihood(logs: Array, width: float = 1.0) -> Array:
            """(balls,) over a healthy body's, for a lesion like these samples."""
            mean = _parts(logs).mean(axis=0) @ self._basis.T
            # A tissue with few samples borrows its variation from the whole library.
            own = (len(logs) * self._covariance(logs) + self._variation) / (len(logs) + 1)
            own *= width**2 * (1 + 3 / len(logs))  # and has a mean that is less sure
            own += _BLUR**2 * _square(self._basis) + self._uncertain
            means = mean - hosts
            return _marginal(
                means, own + _STRENGTH**2 * means[:, None] * means[..., None], score, information
            )

        return -self._data @ alpha / 2 - np.log(root[0].diagonal()).sum(), likelihood

    def _healthy(self, clutter: float, any_direction: float) -> Array:
        """The data's covariance."""
        contrast = np.outer(self._difference, self._difference) + any_direction * self._variation
        ends = self._low, self._low + self._difference
        terms = [
            (contrast, self._unresolved + 0.05 * self._between),
            (clutter**2 * self._variation, self._anywhere),
            (self._variation, self._rim + 2 * np.outer(self._contrast, self._contrast)),
            (_square(self._basis), np.outer(self._level, self._level)),
            *(
                (_DISPERSION**2 * np.outer(end, end) + self._floor / 10, each)
                for end, each in zip(ends, self._varying, strict=True)
            ),
        ]
        return np.eye(len(self._data)) + sum(np.kron(*each) for each in terms)

    def _covariance(self, logs: Array) -> Array:
        samples = _parts(logs) @ self._basis.T
        return _square((samples - samples.mean(axis=0)).T) / max(len(logs) - 1, 1) + self._floor

    def _allow_for_instrument(
        self, shown: Array, others: Array, level: float, basis: Array
    ) -> None:
        """Take the instrument's part from the spectrum `shown` by the least conductive tissue."""
        weights = special.softmax(-0.5 * (others.real.mean(axis=1) - level) ** 2)
        unit = linalg.orth(basis.T).T
        samples = _parts(others) @ unit.T
        away = unit @ shown - weights @ samples
        own = 2 * _square((samples - weights @ samples).T * np.sqrt(weights))
        values, vectors = np.linalg.eigh(own + _FLOOR**2 * np.eye(len(unit)))
        sizes, away = np.array(list(_INSTRUMENT))[:, None], away @ vectors
        scores = np.sum(away**2 / (values + sizes**2) + np.log(values + sizes**2), axis=1)
        self.instrument = size = float(
            sizes[np.argmin(scores - 2 * np.log(list(_INSTRUMENT.values()))), 0]
        )
        shrink, back = size**2 / (values + size**2), self._basis @ unit.T @ vectors
        self._low = self._basis @ shown - back @ (shrink * away)
        self._uncertain = _square(back * np.sqrt(shrink * values))


def _marginal(mean: Array, covariance: Array, score: Array, information: Array) -> Array:
    """For each ball, the log mean of exp(score·v - v·information·v / 2) over a Gaussian v."""
    system = np.eye(mean.shape[1]) + covariance @ information
    left = score - np.einsum("dab,db->da", information, mean)
    step = np.linalg.solve(system, covariance @ left[..., None])[..., 0]
    return (np.sum(mean * (score + left) + left * step, axis=1) - np.linalg.slogdet(system)[1]) / 2


def _balls(mesh: Mesh) -> tuple[Matrix, Array, Array]:
    """(balls, c) each one's fraction of each cell; their radii; and their log priors."""
    tree, room, parts = KDTree(mesh.centers), mesh.clearance(mesh.centers), []
    for radius in mesh.size * _RADII:
        free, centers = room > min(radius, room.max() / 2), []
        for cell in np.argsort(-room):
            if free[cell]:
                centers.append(cell)
                free[
                    tree.query_ball_point(mesh.centers[cell], (mesh.dimension + 1) * radius / 6)
                ] = False
        near = KDTree(mesh.centers[centers]).sparse_distance_matrix(
            tree, radius + mesh.cell_sizes.max(), output_type="ndarray"
        )
        fractions = np.clip((radius - near["v"]) / mesh.cell_sizes[near["j"]] + 0.5, 0, 1)
        parts.append(
            sparse.csr_array((fractions, (near["i"], near["j"])), (len(centers), len(room)))
        )
    counts = [each.shape[0] for each in parts]
    return (
        sparse.vstack(parts, "csr"),
        np.repeat(mesh.size * _RADII, counts),
        np.repeat(-np.log(counts), counts),
    )


def _parts(logs: Array) -> Array:
    return np.concatenate([logs.real, logs.imag], axis=-1)


def _square(factor: Array) -> Array:
    return factor @ factor.T


def _log_mean(logs: Any) -> Any:
    return special.logsumexp(logs, axis=0) - np.log(len(logs))
