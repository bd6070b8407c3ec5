"""The default receiver: a blind start, then decision-directed least squares.

`fit` solves for a filter, `decisions` alternates that with soft decisions, `search` finds a start
from the codes alone, and `memory` decides how much of the past to keep in the `sums`. `tracker`
runs them on a stream, as the `schedule` says. docs/algorithms.md has the equations.
"""

from .tracker import Ddls

__all__ = ["Ddls"]
