"""The receivers by name. A line here makes one available in the block and in the commands."""

from .algorithm import Algorithm
from .ccm import Ccm

ALGORITHMS: dict[str, type[Algorithm]] = {
    "ccm": Ccm,
}
DEFAULT_ALGORITHM = "ccm"
