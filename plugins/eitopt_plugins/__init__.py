"""eitopt's built-in plugins. They arrive by the same entry point as anyone's."""

from typing import Any

from eitopt.plugin import hookimpl
from eitopt_plugins.optimizers.gauss_newton import GaussNewton
from eitopt_plugins.optimizers.ipopt import Ipopt
from eitopt_plugins.optimizers.lbfgsb import Lbfgsb
from eitopt_plugins.optimizers.projected_gradient import ProjectedGradient
from eitopt_plugins.optimizers.pyoptsparse import Psqp, PyoptsparseIpopt, Slsqp, Snopt
from eitopt_plugins.parameterizations.p0 import P0
from eitopt_plugins.parameterizations.pca import Pca
from eitopt_plugins.readers import READERS
from eitopt_plugins.regularizers.smoothness import Smoothness
from eitopt_plugins.regularizers.tikhonov import Tikhonov
from eitopt_plugins.regularizers.tv import TotalVariation


@hookimpl
def eitopt_parameterizations() -> dict[str, Any]:
    return {"p0": P0, "pca": Pca}


@hookimpl
def eitopt_optimizers() -> dict[str, Any]:
    return {
        "projected-gradient": ProjectedGradient,
        "lbfgsb": Lbfgsb,
        "gauss-newton": GaussNewton,
        "ipopt": Ipopt,
        "slsqp": Slsqp,
        "psqp": Psqp,
        "pyoptsparse-ipopt": PyoptsparseIpopt,
        "snopt": Snopt,
    }


@hookimpl
def eitopt_regularizers() -> dict[str, Any]:
    return {"tikhonov": Tikhonov, "smoothness": Smoothness, "tv": TotalVariation}


@hookimpl
def eitopt_readers() -> dict[str, Any]:
    return READERS
