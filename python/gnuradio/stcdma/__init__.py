"""GNU Radio blocks for Alamouti-coded DS-CDMA, with everything in `stcdma` beside them."""

from stcdma import *  # noqa: F403
from stcdma import __version__ as __version__

from .alamouti_spreader import alamouti_spreader as alamouti_spreader
from .ber_meter import ber_meter as ber_meter
from .ccm_receiver import ccm_receiver as ccm_receiver
from .channel_estimator import channel_estimator as channel_estimator
from .conditioner import conditioner as conditioner
from .convolutional import ConvolutionalCoder as ConvolutionalCoder
from .lock_lamp import lock_lamp as lock_lamp
from .multipath_channel import multipath_channel as multipath_channel
from .multiuser_receiver import multiuser_receiver as multiuser_receiver
from .multiuser_transmitter import multiuser_transmitter as multiuser_transmitter
from .other_users import other_users as other_users
from .packet_deframer import packet_deframer as packet_deframer
from .packet_framer import packet_framer as packet_framer
from .pilot_inserter import pilot_inserter as pilot_inserter
from .pilot_remover import pilot_remover as pilot_remover
from .plot_feed import plot_feed as plot_feed
from .pulse_shaper import pulse_shaper as pulse_shaper
from .radio_impairments import radio_impairments as radio_impairments
from .receiver import receiver as receiver
from .synchroniser import synchroniser as synchroniser
from .text_sink import text_sink as text_sink
from .transmitter import transmitter as transmitter
from .udp_output import udp_output as udp_output
