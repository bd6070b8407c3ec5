"""Finding the channel from all the known codes at once, in as few as a dozen symbols."""

import numpy as np

from ..._util.arrays import Array
from ...waveform.model import SignalModel
from .cancel import Window
from .downlink import Downlink, delayed
from .noise import Noise

#: With less than this share of the power unexplained, the decisions must be right.
EXPLAINED = 0.4
_ROUNDS = 12


def blind_start(model: SignalModel, window: Window, codes: Array) -> Downlink | None:
    """Return the downlink at the middle of a window, or None if these codes do not explain it.

    The taps are the direction that all users' despread symbols have in common.
    """
    rows = window.observations.reshape(
        window.symbols, 1, model.rx_antennas, model.tx_antennas, 1, -1
    )
    fingers = (rows @ delayed(codes, model.paths)[:, None]).reshape(window.symbols * len(codes), -1)
    channel = np.linalg.eigh(fingers.T @ fingers.conj())[1][:, -1]
    downlink, noise = (
        Downlink.steady(codes, channel.reshape(model.rx_antennas, -1)),
        Noise.guessed(window.power),
    )
    outputs = window.linear(downlink, noise)
    turn = np.exp(1j * model.constellation.phase_error(model.constellation.unmodulated(outputs)))
    downlink = downlink.with_taps(downlink.taps * turn)
    found = window.detect(downlink, noise, _ROUNDS)
    return found.downlink if found.power < EXPLAINED * window.power else None
