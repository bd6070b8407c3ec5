"""Monte Carlo experiments and their figures. Nothing here needs GNU Radio.

A `Scenario` draws links, a `System` receives them, and an `Experiment` says which of each to
combine. `catalogue` has the built-in ones, and `run` runs any and writes its results.
"""

from .catalogue import EXPERIMENTS
from .plan import Experiment, sweep
from .runner import run
from .scenario import Scenario
from .scenario_file import read_experiment
from .systems import System

__all__ = ["EXPERIMENTS", "Experiment", "Scenario", "System", "read_experiment", "run", "sweep"]
