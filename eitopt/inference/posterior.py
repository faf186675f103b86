"""How sure an image is: intervals, standard deviations and draws."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eitopt import limits
from eitopt.arrays import Array, frozen, positive, whole
from eitopt.errors import EitError, warn
from eitopt.inference.laplace import Laplace
from eitopt.inference.sampling import CHAINS, convergence, sample
from eitopt.optimize.result import Result
from eitopt.threads import one_thread

DRAWS = 1600
"""How many draws give the intervals by default. Standard deviations are then good to 2.5 %."""

_BATCH = 200
_MOST_TESTED = 500  # cells at most, whose chains are tested for convergence
_EFFECTIVE_SHARE, _MOST_THINNING = 0.05, 10  # the fraction of the draws that should be independent
_MOST_R_HAT = 1.1  # the R̂ above which the chains disagree


class Posterior:
    """The distribution of the conductivity and of the parameters. `posterior` makes it.

    Attributes:
        median: (c,) in S/m.
        std: (c,) the standard deviation of ln σ.
        phase_std: (c,) that of a complex result's phase, in radians; or None.
        parameters: (draws, n) draws of the parameterization's vector, as in `Result.parameters`.
        diagnostics: From MCMC: the largest "r_hat" and the least "effective_draws" among the
            cells, and the "acceptance" rate of the steps.
        result: The result with the fields "std", "low" and "high", of the 95 % intervals, which its
            plots and files then show.
    """

    def __init__(
        self, result: Result, laplace: Laplace, errors: Array, method: str, draws: int, seed: int
    ) -> None:
        # Each row of `errors` is a change of ln σ, by one deviation, that no residual would show.
        rng, self._laplace, self._errors = np.random.default_rng(seed), laplace, errors
        limits.check_memory(8.0 * draws * (2 * len(result.mesh.cells) + len(laplace.center)))
        self.diagnostics: Mapping[str, float] = {}
        self._chains = self._from_chains(rng, draws) if method == "mcmc" else None
        unknowns = self._from_laplace(rng, draws) if self._chains is None else self._chains
        self.parameters = frozen(unknowns[:, : len(result.parameters)])
        self._logs, phases = np.empty((2, len(unknowns), len(result.mesh.cells)), np.float32)
        for index, body in enumerate(self._bodies(unknowns, rng)):
            self._logs[index], phases[index] = np.log(body.real), np.angle(body)
        self.median = frozen(np.exp(np.median(self._logs, axis=0), dtype=float))
        self.std = frozen(self._logs.std(axis=0, dtype=float))
        self.phase_std = None if result.susceptivity is None else phases.std(axis=0, dtype=float)
        low, high = _ends(self._logs, 0.95)
        fields: Any = {"low": np.exp(low), "high": np.exp(high), "phase_std": self.phase_std}
        self.result = replace(result, std=self.std, **fields)

    def __repr__(self) -> str:
        figures = "".join(f", {name} {value:.3g}" for name, value in self.diagnostics.items())
        spread = f"ln σ ± {self.std.min():.2g} to {self.std.max():.2g}"
        return f"Posterior({spread}{figures}, {self.result.mesh!r})"

    def interval(self, points: ArrayLike, level: float = 0.95) -> tuple[Array, Array]:
        """Give the interval (low, high) in S/m of the probability `level`, at (..., d) points.

        The points are in m. Outside the body the interval is NaN.
        """
        cells = self.result.mesh.locate(points)
        used, places = np.unique(cells, return_inverse=True)
        ends = np.exp(_ends(self._logs[:, used], level))[:, places.reshape(cells.shape)]
        low, high = np.where(cells < 0, np.nan, ends)
        return low, high

    def parameter_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Give each parameter's interval (low, high) that has the probability `level`."""
        low, high = _ends(self.parameters, level)
        return low, high

    @one_thread()
    def draw(self, count: int, seed: int = 0) -> Array:
        """Draw (count, c) conductivities in S/m, each as likely to be the true body as any other.

        Those of a complex result are admittivities. MCMC gives states of its chains.
        """
        limits.check_memory(16.0 * whole(count, "count") * len(self.std))
        rng, chains = np.random.default_rng(whole(seed, "seed", least=0)), self._chains
        if chains is None:
            return np.array([*self._bodies(self._from_laplace(rng, count), rng)])
        return np.array([*self._bodies(rng.choice(chains, count, count > len(chains)), rng)])

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the image beside its standard deviation. With `ax`, draw only the latter."""
        return self.result.plot(ax, **({} if ax is None else {"field": "std"}) | options)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write `result`, as `Result.save` does. A grid, .npy or .csv, is that of `std`."""
        self.result.save(path, overwrite=overwrite, field="std")

    def _from_laplace(self, rng: np.random.Generator, count: int) -> Array:
        sizes = np.diff(np.append(np.arange(0, count, _BATCH), count))
        return np.vstack([self._laplace.draw(rng, size) for size in sizes])

    def _bodies(self, unknowns: Array, rng: np.random.Generator) -> Iterator[Array]:
        """Yield the body of each draw of the unknowns, with a draw of the unseen errors."""
        for x in unknowns:
            yield self._body(x) * np.exp(rng.standard_normal(len(self._errors)) @ self._errors)

    def _body(self, x: Array) -> Array:
        """Give the conductivity, at the first frequency if there is a spectrum."""
        return np.atleast_2d(self._laplace.body(x))[0]

    def _from_chains(self, rng: np.random.Generator, count: int) -> Array:
        """Run the chains for their states. If too few are independent, run them for longer."""
        thinning = 1
        for _ in range(2):
            chains = sample(self._laplace, -(-count // CHAINS), thinning, rng)
            states = np.concatenate(chains.states)
            every = len(self._body(states[0])) // _MOST_TESTED + 1
            watched = np.log([self._body(x)[::every].real for x in states])
            r_hat, effective = convergence(watched.reshape(CHAINS, -1, watched.shape[1]))
            if effective.min() > _EFFECTIVE_SHARE * count:
                break
            thinning = min(int(2 * _EFFECTIVE_SHARE * count / effective.min()), _MOST_THINNING)
        if r_hat.max() > _MOST_R_HAT:
            warn(
                f"the chains have not converged: R̂ is {r_hat.max():.3g}, and some cells have only "
                f"{effective.min():.0f} effective draws. Ask for more `draws`"
            )
        self.diagnostics = {
            "r_hat": float(r_hat.max()),
            "effective_draws": float(effective.min()),
            "acceptance": chains.acceptance,
        }
        return states


def _ends(draws: Array, level: float) -> Array:
    """Give the two ends of the central interval of some draws."""
    if positive(level, "level") >= 1:
        raise EitError(f"level is a probability, such as 0.95, and cannot be {level:g}")
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0).astype(float)
