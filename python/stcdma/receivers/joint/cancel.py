"""Detecting all users in one window of chips, by expectation propagation.

Each round subtracts what is believed of every user from the chips, and filters the residual by MMSE
for each. The constellation then sharpens that belief, and the residual corrects the taps.
"""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, energy, squared
from ...waveform import qpsk
from ...waveform.model import SignalModel
from .downlink import CodeMatrices, Downlink
from .noise import Noise

#: The share of a new belief that is taken while much is in doubt. More makes a heavy load swing.
_DAMPING = 0.8
#: Rounds end when the beliefs move by less than this share of the residual's energy.
_SETTLED = 0.05
#: A belief keeps at least this share of its precision when its own evidence is taken out.
_LEAST_EXTRINSIC = 0.2
#: No SINR is taken to be higher: what single precision can solve for.
_HIGHEST_SINR = 1e5
#: Loading of the taps' normal equations, as a share of their diagonal.
_TAP_LOADING = 0.01


def inner(model: SignalModel) -> slice:
    """Return the symbols that statistics are taken over.

    The block at each end of a window lacks a neighbour, or its tail.
    """
    return slice(model.space_time.group, -model.space_time.group)


class Detection(NamedTuple):
    """What a window of n symbols gave. Arrays of symbols are folded, with shape (n, users)."""

    #: As fitted, at the middle of the window.
    downlink: Downlink
    #: Each user's output, with the others cancelled, on the unit grid.
    soft: Array
    #: The mean of each symbol, on the unit grid.
    decisions: Array
    #: Each user's SINR, as a ratio.
    sinrs: Array
    #: The observations of what is not explained, at the `inner` symbols.
    residual: Array
    #: The power of a chip in that: as it is, and with the noise's strong directions suppressed.
    power: float
    floor: float


class Window:
    """Chips (rx_antennas, n N) that start a pair. Chips of 0 are erasures."""

    def __init__(self, model: SignalModel, chips: Array) -> None:
        self._model, self.symbols = model, chips.shape[1] // model.length
        self._chips = np.zeros((len(chips), chips.shape[1] + model.length), np.complex64)
        # The first few hold the tail of a symbol that is not in the window.
        self._chips[:, model.paths - 1 : chips.shape[1]] = chips[:, model.paths - 1 :]
        self._erased = self._chips == 0
        self._inner = inner(model)
        span = slice(edge := self._inner.start * model.length, chips.shape[1] - edge)
        heard = max(chips[:, span].size - np.count_nonzero(self._erased[:, span]), 1)
        self._count = max(heard / (len(chips) * model.length), 1)
        self._times = (np.arange(self.symbols, dtype=np.float32) - (self.symbols - 1) / 2)[:, None]
        #: The power of a chip.
        self.power = energy(chips[:, span]) / heard + 1e-30
        #: Shape (symbols, rx_antennas * dimension).
        self.observations = self._observe(self._chips)

    def linear(self, downlink: Downlink, noise: Noise) -> Array:
        """Return every user's MMSE output, taking all to be equally strong."""
        own = CodeMatrices(downlink.codes, self._model.paths).signatures(downlink.taps)[0]
        return self._filter(own, self.observations, self._even_shares(len(own)), noise)[0]

    def detect(self, downlink: Downlink, noise: Noise, rounds: int) -> Detection:
        """Detect every user in up to so many rounds, starting from a guess at the downlink."""
        matrices, taps = CodeMatrices(downlink.codes, self._model.paths), downlink.taps
        noise = noise._replace(power=max(noise.power, self.power / _HIGHEST_SINR))
        users, rows = len(downlink.codes), self.observations
        means = np.zeros((self.symbols, users), np.complex64)
        variances = downlink.levels**2 if downlink.levels.any() else self._even_shares(users)
        signatures, moved = matrices.signatures(taps), np.inf
        for index in range(rounds):
            outputs, errors = self._filter(signatures[0], rows, variances, noise)
            outputs += means
            levels, decisions, errors, doubts = self._decide(outputs, errors)
            beliefs, their_variances = _extrinsic(outputs, errors, levels * decisions, doubts)
            if energy((beliefs - means)[self._inner]) + _SETTLED * moved < _SETTLED * energy(
                rows[self._inner]
            ):
                break
            step = np.float32(_DAMPING if index and doubts.mean() > noise.power / 3 else 1)
            means += step * (beliefs - means)
            variances = variances + step * (their_variances - variances)
            rows = self._residual(signatures, means)
            change, moved = self._tap_change(
                matrices, noise.suppressed(rows[self._inner]), means[self._inner]
            )
            if moved:
                signatures = matrices.signatures(taps := taps + change)
                rows = self._residual(signatures, means)
        if energy((levels * decisions - means)[self._inner]) > _SETTLED / 2 * energy(
            rows[self._inner]
        ):
            rows = self._residual(signatures, levels * decisions)
        rows, size = rows[self._inner], self._count * rows.shape[1]
        return Detection(
            Downlink(downlink.codes, levels, taps).with_taps(taps),
            outputs / np.maximum(levels, np.sqrt(errors) / 2),
            decisions,
            levels**2 / errors,
            rows,
            energy(rows) / size + 1e-30,
            float(np.vdot(rows, noise.suppressed(rows)).real) / size + 1e-30,
        )

    def _even_shares(self, users: int) -> Array:
        model = self._model
        return np.full(users, self.power * model.length * model.rx_antennas / users, np.float32)

    def _observe(self, chips: Array) -> Array:
        model = self._model
        whole = chips[:, : self.symbols * model.length + model.paths - 1]
        return model.observe(np.ascontiguousarray(whole)).reshape(self.symbols, -1)

    def _residual(self, signatures: Array, means: Array) -> Array:
        """Return the observations of the chips less every user's."""
        model, length = self._model, self._model.length
        sent = np.concatenate([means, means * self._times], axis=1)
        pieces = sent @ signatures.reshape(sent.shape[1], -1)
        heard = model.space_time.superposed(
            pieces.reshape(self.symbols, model.rx_antennas, model.tx_antennas, -1)
        )
        rest = self._chips.copy()
        by_symbol = rest.reshape(len(rest), -1, length).swapaxes(0, 1)
        by_symbol[:-1] -= heard[..., :length]
        by_symbol[1:, :, : model.paths - 1] -= heard[..., length:]
        rest[self._erased] = 0
        return self._observe(rest)

    def _filter(
        self, own: Array, rows: Array, variances: Array, noise: Noise
    ) -> tuple[Array, Array]:
        """Return each user's unbiased MMSE output, and the variance of its error."""
        model, users = self._model, len(own)
        halves = own.reshape(users, model.rx_antennas, model.tx_antennas, -1)
        # What is in doubt of the neighbouring symbols counts as white noise.
        spill = 2 * energy(halves[..., model.length :]) / (model.rx_antennas * model.length)
        floor = noise.power + spill * float(variances.mean())
        own = np.concatenate([own, model.space_time.leaks(halves).reshape(-1, own.shape[1])])
        variances = np.concatenate([variances] * (len(own) // users))
        matched = noise.suppressed(own).conj()
        gram = (matched @ own.T).astype(complex)
        inverse = np.linalg.inv(gram * variances + floor * np.eye(len(gram)))[:users]
        gains = np.maximum((inverse * gram.T[:users]).sum(axis=1).real, 1e-20)
        weights = (inverse / gains[:, None]).astype(np.complex64) @ matched
        return rows @ weights.T, np.maximum(1 / gains - variances[:users], floor / 2).astype("f")

    def _decide(self, outputs: Array, errors: Array) -> tuple[Array, ...]:
        """Return each user's level, the symbols' means, and the variances before and after."""
        parts, share = np.ascontiguousarray(outputs.T).view(np.float32), np.float32(1 / self._count)
        span = slice(2 * self._inner.start, 2 * self._inner.stop)
        powers = np.einsum("ij,ij->i", parts[:, span], parts[:, span]) * share
        sizes = qpsk.mean_sizes(parts[:, span], self._count)
        # Wrong decisions hide part of the error, but at most what they would hide of pure noise.
        seen = np.maximum(powers - sizes**2, powers / _HIGHEST_SINR) + np.float32(1e-20)
        errors = np.minimum(np.maximum(errors, seen), seen / qpsk.NOISE_RESIDUAL)
        levels = np.sqrt(np.maximum(powers - errors, errors / 100))
        for _ in range(2):
            means = qpsk.posterior_means(parts, levels / errors)
            levels = np.einsum("ij,ij->i", means[:, span], parts[:, span]) * share
        doubts = np.maximum(1 - np.einsum("ij,ij->i", means[:, span], means[:, span]) * share, 0)
        return levels, means.view(np.complex64).T, errors, doubts * levels**2

    def _tap_change(self, matrices: CodeMatrices, rows: Array, means: Array) -> tuple[Array, float]:
        """Return the least-squares correction to the taps and slope, and the energy it explains.

        The normal equations take their expected matrix, in which the two do not interact.
        """
        spreads = np.array([1, len(means) ** 2 / 12], np.float32)
        sent = np.concatenate([means, means * (self._times[self._inner] / spreads[1])], axis=1)
        weights = squared(means).sum(axis=0)
        change = matrices.fit(sent.conj().T @ rows, weights, _TAP_LOADING)
        explained = squared(change).reshape(2, -1).sum(axis=1) * spreads * weights.sum()
        # As James and Stein showed, it is better to leave out as much as chance would explain.
        by_chance = change[0].size * energy(rows) / (self._count * rows.shape[1])
        kept = np.maximum(1 - by_chance / (explained + np.float32(1e-30)), 0)
        return change * kept.reshape(2, 1, 1, 1), float(explained @ kept**2)


def _extrinsic(outputs: Array, errors: Array, means: Array, doubts: Array) -> tuple[Array, Array]:
    """Return beliefs without the evidence that they came from, which must not count twice."""
    own = np.minimum(doubts / errors, 1 - _LEAST_EXTRINSIC)
    gain = 1 / (1 - own)
    return (means - own * outputs) * gain, doubts * gain
