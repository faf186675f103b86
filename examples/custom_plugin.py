"""A parameterization and an optimizer of one's own, registered at run time."""

from dataclasses import dataclass

import numpy as np

import eitopt as eit
from eitopt import paper, testing
from eitopt.plugin import Map, Objective, Optimizer, Space, hookimpl


@dataclass(frozen=True)
class Bumps:
    """log σ as a sum of Gaussian bumps on a grid."""

    across: int = 9

    def bind(self, space: Space) -> Map:
        mesh = space.mesh
        axes = np.linspace(mesh.points.min(axis=0), mesh.points.max(axis=0), self.across).T
        centers = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, mesh.dimension)
        distances = np.linalg.norm(mesh.centers[:, None] - centers, axis=2)
        bumps = np.exp(-((distances * self.across / mesh.size / 1.3) ** 2))

        def free(x):
            return space.scalar_start * np.exp(bumps @ x)

        def derivative(x):
            slope = space.confine(free(x))[1]
            return (slope * free(x))[:, None] * bumps

        return Map(
            start=np.zeros(len(centers)),
            conductivity=lambda x: space.confine(free(x))[0],  # keeps it within [μ, R]
            derivative=derivative,
        )


@dataclass(frozen=True, kw_only=True)
class Momentum(Optimizer):
    """Gradient descent with momentum, which it drops whenever the cost would rise."""

    inertia: float = 0.9

    def minimize(self, objective: Objective) -> str | None:
        x, step, velocity = objective.start, 0.1, 0.0
        while step > 1e-12:
            cost, gradient = objective.cost(x), objective.gradient(x)
            trial = objective.project(x + self.inertia * velocity - step * gradient)
            if objective.cost(trial) < cost:
                x, velocity, step = trial, trial - x, 1.1 * step
                objective.report(x)  # records the iteration, and ends the run when it is time
            else:
                velocity, step = 0.0, step / 2
        return None


class Plugin:
    @hookimpl
    def eitopt_parameterizations(self):
        return {"bumps": Bumps}

    @hookimpl
    def eitopt_optimizers(self):
        return {"momentum": Momentum}


if __name__ == "__main__":
    eit.register(Plugin)
    testing.check_parameterization("bumps")
    testing.check_optimizer("momentum")

    problem = eit.ProblemK(paper.model(0.01), *paper.data(0.004), beta=paper.BETA)
    result = eit.solve(problem, "bumps", "momentum")
    print(f"{result}\nN_σ = {eit.image_error(result, paper.PHANTOM):.3f}")
    result.save("custom_plugin.png", overwrite=True)
