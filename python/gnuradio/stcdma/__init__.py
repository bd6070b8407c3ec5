"""GNU Radio blocks for Alamouti-coded DS-CDMA, with everything in `stcdma` beside them."""

from stcdma import *  # noqa: F403
from stcdma import __version__ as __version__

from .alamouti_spreader import alamouti_spreader as alamouti_spreader
from .ber_meter import ber_meter as ber_meter
from .ccm_receiver import ccm_receiver as ccm_receiver
from .channel_estimator import channel_estimator as channel_estimator
from .multipath_channel import multipath_channel as multipath_channel
from .other_users import other_users as other_users
