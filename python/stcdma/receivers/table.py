"""The receivers by name. A line here makes one available in the block and in the commands."""

from .algorithm import Algorithm
from .ccm import Ccm
from .ccm_batch import CcmBatch
from .cmv import Cmv
from .ddls import Ddls
from .joint import Joint
from .rake import Rake
from .subspace import Subspace
from .trained import Trained

ALGORITHMS: dict[str, type[Algorithm]] = {
    "ddls": Ddls,
    "joint": Joint,
    "ccm": Ccm,
    "ccm-batch": CcmBatch,
    "cmv": Cmv,
    "subspace": Subspace,
    "rake": Rake,
    "trained": Trained,
}
DEFAULT_ALGORITHM = "ddls"
