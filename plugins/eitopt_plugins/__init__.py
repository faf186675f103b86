"""eitopt's built-in plugins. They arrive by the same entry point as anyone's."""

from typing import Any

from eitopt import ProblemFit, ProblemI, ProblemJ, ProblemK, detect, reconstruct, segment
from eitopt.plugin import hookimpl
from eitopt_plugins.methods.d_bar import DBar
from eitopt_plugins.methods.monotonicity import Monotonicity
from eitopt_plugins.methods.one_step import Noser, OneStep
from eitopt_plugins.methods.pd_ipm import PdIpm
from eitopt_plugins.methods.recipes import as_method, tissue_search
from eitopt_plugins.optimizers.gauss_newton import GaussNewton
from eitopt_plugins.optimizers.ipopt import Ipopt
from eitopt_plugins.optimizers.lbfgsb import Lbfgsb
from eitopt_plugins.optimizers.projected_gradient import ProjectedGradient
from eitopt_plugins.optimizers.pyoptsparse import Psqp, PyoptsparseIpopt, Snopt
from eitopt_plugins.optimizers.slsqp import Slsqp
from eitopt_plugins.parameterizations.cole import Cole
from eitopt_plugins.parameterizations.fractions import Fractions
from eitopt_plugins.parameterizations.inclusions import Inclusions
from eitopt_plugins.parameterizations.level_set import LevelSet
from eitopt_plugins.parameterizations.p0 import P0
from eitopt_plugins.parameterizations.pca import Pca
from eitopt_plugins.parameterizations.regions import Regions
from eitopt_plugins.parameterizations.tensor import Tensor
from eitopt_plugins.priors.matern import Matern
from eitopt_plugins.priors.smoothness import Smoothness
from eitopt_plugins.priors.tikhonov import Tikhonov
from eitopt_plugins.priors.tv import TotalVariation
from eitopt_plugins.problems.kohn_vogelius import KohnVogelius
from eitopt_plugins.problems.robust import RobustFit
from eitopt_plugins.readers.act3 import Act3
from eitopt_plugins.readers.act5 import Act5
from eitopt_plugins.readers.containers import Containers
from eitopt_plugins.readers.draeger import Draeger
from eitopt_plugins.readers.goemf import GoeMf
from eitopt_plugins.readers.khu import Khu
from eitopt_plugins.readers.kit4 import Kit4
from eitopt_plugins.readers.ktc2023 import Ktc2023
from eitopt_plugins.readers.sciospec import Sciospec
from eitopt_plugins.readers.sciospec_hdf5 import SciospecHdf5
from eitopt_plugins.readers.sheffield import Sheffield
from eitopt_plugins.readers.swisstom import Swisstom
from eitopt_plugins.readers.table import Table
from eitopt_plugins.readers.text_list import BareList
from eitopt_plugins.readers.unreadable import Unreadable


@hookimpl
def eitopt_problems() -> dict[str, Any]:
    return {
        "I": ProblemI,
        "J": ProblemJ,
        "K": ProblemK,
        "fit": ProblemFit,
        "robust": RobustFit,
        "kohn-vogelius": KohnVogelius,
    }


@hookimpl
def eitopt_parameterizations() -> dict[str, Any]:
    return {
        "p0": P0,
        "pca": Pca,
        "inclusions": Inclusions,
        "level-set": LevelSet,
        "regions": Regions,
        "tensor": Tensor,
        "cole": Cole,
        "fractions": Fractions,
    }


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
def eitopt_priors() -> dict[str, Any]:
    return {"matern": Matern, "tikhonov": Tikhonov, "smoothness": Smoothness, "tv": TotalVariation}


@hookimpl
def eitopt_methods() -> dict[str, Any]:
    return {
        "reconstruct": as_method(reconstruct),
        "detect": as_method(detect),
        "segment": as_method(segment),
        "find-tissue": as_method(tissue_search),
        "noser": Noser,
        "one-step": OneStep,
        "pd-ipm": PdIpm,
        "d-bar": DBar,
        "monotonicity": Monotonicity,
    }


@hookimpl
def eitopt_readers() -> dict[str, Any]:
    return {  # the last is asked first
        "list": BareList,
        "array": Containers,
        "sheffield": Sheffield,
        "goe-mf": GoeMf,
        "swisstom": Swisstom,
        "draeger": Draeger,
        "sciospec-hdf5": SciospecHdf5,
        "act3": Act3,
        "act5": Act5,
        "kit4": Kit4,
        "ktc2023": Ktc2023,
        "sciospec": Sciospec,
        "unreadable": Unreadable,
        "table": Table,
        "khu": Khu,
    }
