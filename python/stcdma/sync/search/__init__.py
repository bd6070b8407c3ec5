"""Finding the wanted user in a stretch of samples: proposers, one refinement and one test.

`by_codes` and `blind` each propose candidates. `refine` makes each exact, and `stcdma.sync.verdict`
says whether it is ours. `search` runs them in turn, as often as the `budget` allows.
"""

from .budget import Budget
from .search import Attempt, Search

__all__ = ["Attempt", "Budget", "Search"]
