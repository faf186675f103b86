"""Electrodes that a file gives by their nodes."""

from collections.abc import Sequence

import numpy as np

from eitopt.arrays import Array
from eitopt.errors import EitError, warn
from eitopt.geometry import simplices


def facets_of(cells: Array, electrodes: Sequence[Array]) -> list[Array]:
    """Give the facets within each set of nodes, or else those around it.

    Facets inside the body count only for an electrode that has a node there.
    """
    every, counts = np.unique(simplices.facets(cells), axis=0, return_counts=True)
    boundary = every[counts == 1]
    facets, widened = [], []
    for number, nodes in enumerate(electrodes, start=1):
        own = boundary if np.isin(nodes, boundary).all() else every
        member = np.isin(own, nodes)
        if not member.any():
            raise EitError(f"electrode {number} has no node of the mesh")
        if (within := member.all(axis=1)).any():
            facets.append(own[within])
        else:
            facets.append(own[member.any(axis=1)])
            widened.append(number)
    if widened:
        used = np.concatenate([np.unique(each) for each in facets])
        if len(np.unique(used)) < len(used):
            raise EitError(
                "its point electrodes are too close to be given a width. Refine the boundary, "
                "or give each electrode the nodes that it covers"
            )
        warn(
            f"{len(widened)} point electrodes, from number {widened[0]} on, were widened to the "
            "facets around them. Give each the nodes that it covers for a true model"
        )
    return facets
