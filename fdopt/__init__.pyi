from . import constraints as constraints
from . import objectives as objectives
from . import units as units
from .algorithms.block_pair import Blocks as Blocks
from .algorithms.block_pair import blocks as blocks
from .algorithms.maximum import maximum_rate as maximum_rate
from .convex.view import View as View
from .errors import FdoptError as FdoptError
from .errors import FdoptWarning as FdoptWarning
from .errors import InfeasibleError as InfeasibleError
from .errors import InputError as InputError
from .errors import ModelError as ModelError
from .errors import SolverError as SolverError
from .model.allocation import Allocation as Allocation
from .model.band import Band as Band
from .model.link import Link as Link
from .model.link import paper_link as paper_link
from .model.measured import IsolationSI as IsolationSI
from .model.measured import ResidualSI as ResidualSI
from .model.profiles import CirculatorSI as CirculatorSI
from .model.profiles import FlatSI as FlatSI
from .model.profiles import QuadraticSI as QuadraticSI
from .model.profiles import SIProfile as SIProfile
from .model.rates import evaluate as evaluate
from .model.trace import Trace as Trace

__version__: str
