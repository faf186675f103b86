from eitopt.errors import EitError as EitError
from eitopt.errors import EitWarning as EitWarning
from eitopt.forward.model import Model as Model
from eitopt.geometry.mesh import Mesh as Mesh
from eitopt.geometry.phantom import Inclusion as Inclusion
from eitopt.geometry.phantom import Phantom as Phantom
from eitopt.geometry.planar import disk as disk
from eitopt.measurements.measurements import Measurements as Measurements
from eitopt.optimize.accuracy import image_error as image_error
from eitopt.optimize.registry import optimizer as optimizer
from eitopt.optimize.registry import parameterization as parameterization
from eitopt.optimize.registry import plugins as plugins
from eitopt.optimize.registry import register as register
from eitopt.optimize.registry import regularizer as regularizer
from eitopt.optimize.result import Result as Result
from eitopt.optimize.result import Status as Status
from eitopt.optimize.solve import solve as solve
from eitopt.plots.image import plot as plot
from eitopt.problems.fit import ProblemFit as ProblemFit
from eitopt.problems.paper import ProblemI as ProblemI
from eitopt.problems.paper import ProblemJ as ProblemJ
from eitopt.problems.paper import ProblemK as ProblemK
from eitopt.problems.problem import Control as Control

__version__: str
