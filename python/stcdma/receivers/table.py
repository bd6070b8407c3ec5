"""The receivers by name. A line here makes one available in the block and in the commands."""

from .algorithm import Algorithm
from .ccm import Ccm
from .ddls import Ddls

ALGORITHMS: dict[str, type[Algorithm]] = {
    "ddls": Ddls,
    "ccm": Ccm,
}
DEFAULT_ALGORITHM = "ddls"
