"""A penalty on steep images."""

from dataclasses import dataclass

from eitopt.plugin import Map, Penalty, Prior, Space
from eitopt_plugins.priors.jumps import jump_penalty


@dataclass(frozen=True)
class Smoothness(Prior):
    """The penalty ∫ |∇ ln σ|², with lengths in units of the body's size.

    It stands in for the paper's H^ε bound.
    """

    prior_weight = 5.0

    def bind(self, space: Space, mapping: Map) -> Penalty:
        return jump_penalty(space, mapping, lambda square: (square, 1.0))
