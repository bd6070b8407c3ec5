"""The paper's blind subspace channel estimator (its sections IV and V-B).

C g lies in the signal subspace, and R^-p weighs the noise subspace most. So g is the eigenvector
of Gamma = C^H R^-p C with the smallest eigenvalue.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cholesky
from scipy.linalg.blas import zherk
from scipy.linalg.lapack import zpotrs

from . import checks
from .arrays import Array
from .frontend import FrontEnd
from .model import SignalModel, turned_towards
from .threads import single_threaded_blas

#: The covariance starts as this many observations of white noise at the input's power.
INITIAL_LOADING = 2.0
#: White noise that is always assumed, relative to the input's power. It keeps the covariance
#: invertible when the input has no noise.
NOISE_FLOOR = 1e-6


@dataclass(frozen=True)
class EstimatorSettings:
    """Settings of the subspace estimator.

    forgetting: the paper's alpha, applied once a pair.
    power: the paper's p, 1 or 2.
    two_matrix: use Gamma + conj(Gamma_bar), from both symbols of a pair.
    method: "power" takes one step of the power method a pair; "eigenvector" is exact.
    """

    forgetting: float = 0.998
    power: int = 2
    two_matrix: bool = True
    method: str = "power"

    def __post_init__(self) -> None:
        checks.positive("forgetting", self.forgetting, 1)
        checks.one_of("power", self.power, (1, 2))
        checks.flag("two_matrix", self.two_matrix)
        checks.one_of("method", self.method, ("power", "eigenvector"))


class SubspaceChannel:
    """One receive antenna's plain covariance R, and the channel and level that follow from it."""

    def __init__(self, model: SignalModel) -> None:
        self._tx_antennas = model.tx_antennas
        self._constraint = model.constraint.astype(np.complex128)
        self._sum = INITIAL_LOADING * np.eye(model.dimension, dtype=np.complex128, order="F")
        self._weight = 0.0
        self._steps = 0
        #: g, of unit norm. Its first phases are irregular, so no simple channel is orthogonal.
        size = model.constraint.shape[1]
        self.channel = np.exp(1j * np.arange(size) ** 2) / np.sqrt(size)

    def update(self, observations: Array, decay: float) -> None:
        """Take in observations (n, dimension), each weighing `decay` times the next."""
        weights = decay ** np.arange(len(observations) - 1, -1, -1)
        rows = observations * np.sqrt(weights)[:, None]
        self._steps, keep = len(rows), decay ** len(rows)
        self._sum = zherk(1, rows.T, keep, self._sum, lower=1, overwrite_c=1)
        self._weight = keep * self._weight + weights.sum()
        loaded = self._sum.copy("F")
        diagonal = loaded.ravel("K")[:: len(loaded) + 1]
        diagonal += NOISE_FLOOR * (diagonal.real.max() or 1)
        self._factor = cholesky(loaded, lower=True, overwrite_a=True, check_finite=False)

    def solve(self, right: Array) -> Array:
        """Return R^-1 times `right`."""
        return self._weight * zpotrs(self._factor, right, lower=1)[0]

    def gamma(self, power: int, two_matrix: bool) -> Array:
        """Return C^H R^-p C, or that plus conj(Cbar^H R^-p Cbar)."""

        def project(constraint: Array) -> Array:
            solved = self.solve(constraint)
            return (constraint if power == 1 else solved).conj().T @ solved

        gamma = project(self._constraint)
        if two_matrix and self._tx_antennas == 2:
            top, bottom = np.split(self._constraint, 2)
            gamma += project(np.concatenate([bottom, -top])).conj()
        return gamma

    def amplitude(self) -> float:
        """Estimate the wanted user's amplitude from its power, 1 / (g^H C^H R^-1 C g)."""
        return float(np.linalg.eigvalsh(self.gamma(1, False))[0] ** -0.5)

    def estimate(self, settings: EstimatorSettings) -> Array:
        """Bring g up to date with the latest observations, and return it."""
        gamma = self.gamma(settings.power, settings.two_matrix)
        if settings.method == "eigenvector":
            self.channel = turned_towards(np.linalg.eigh(gamma)[1][:, 0], self.channel)
        elif len(gamma) > 1:
            step = np.eye(len(gamma)) - gamma / gamma.trace().real
            moved = np.linalg.matrix_power(step, self._steps) @ self.channel
            self.channel = moved / np.linalg.norm(moved)
        return self.channel


class Estimate(NamedTuple):
    """Taps (rx_antennas, tx, paths), and the index of the last chip that went into them."""

    chip: int
    taps: Array


class ChannelEstimator:
    """Estimate one user's channel from aligned chips, knowing only its codes.

    Each receive antenna's taps have unit energy and a phase of their own: h1 is turned one way
    and h2 the other. `settings` are the fields of EstimatorSettings.
    """

    def __init__(
        self, codes: Any = None, paths: int = 6, rx_antennas: int = 1, **settings: Any
    ) -> None:
        self.model = SignalModel(codes, paths, rx_antennas)
        self.settings = checks.settings(EstimatorSettings(), "the estimator", settings)
        self.reset()

    def reset(self) -> None:
        """Start a new stream."""
        self._front_end = FrontEnd(self.model)
        self._forget()

    def configure(self, **settings: Any) -> None:
        """Change settings while streaming."""
        self.settings = checks.settings(self.settings, "the estimator", settings)

    @property
    def channel(self) -> Array:
        """The latest taps, shape (rx_antennas, tx, paths)."""
        return self.model.taps(np.array([antenna.channel for antenna in self._antennas]))

    def process(self, chips: ArrayLike) -> list[Estimate]:
        """Take chips (rx_antennas, n), and return an estimate for each block they complete."""
        estimates = []
        step = self.model.tx_antennas
        decay = self.settings.forgetting ** (step / 2)
        with single_threaded_blas:
            for block in self._front_end.process(chips):
                if block.silent:
                    continue
                if block.fresh:
                    self._forget()
                for index, antenna in enumerate(self._antennas):
                    # A pair's second observation mirrors its first; `two_matrix` brings it in.
                    antenna.update(block.observations[::step, index], decay)
                    antenna.estimate(self.settings)
                estimates.append(Estimate(block.end - 1, self.channel))
        return estimates

    def _forget(self) -> None:
        self._antennas = [SubspaceChannel(self.model) for _ in range(self.model.rx_antennas)]
