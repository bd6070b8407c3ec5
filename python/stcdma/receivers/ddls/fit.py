"""The least-squares filter for one covariance, given the correlation with the symbols."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.blas import zherk
from scipy.linalg.lapack import zpotrf

from ..._util import linalg
from ..._util.arrays import Array, energy
from ..._util.compiler import kernel, plain
from ..._util.linalg import MATRIX, backward, eliminate, forward, outer_sum
from ...waveform.model import SignalModel

#: Least loading, relative to the covariance's diagonal: what single precision can factor.
FLOOR = 3e-5
#: Observations from which the mean leverage is measured.
PROBES = 8
#: Gamma spans the whole range from the signal to the noise. If its factor's pivots are further
#: apart than this, single precision is not enough for it.
_WIDEST_PIVOTS = 20
#: A signature is the wanted user's if this much of it, once whitened, lies in the span of C.
_WHITENED_SHARE = 0.6
#: Or if, unwhitened, this much does of what would not by chance.
_PLAIN_SHARE = 0.7
#: The types of `Fit.factors`.
FACTORS = f"{MATRIX}, {MATRIX}, {MATRIX}, f8, f8"


class Filter(NamedTuple):
    """A solution. The output is w^H y."""

    weights: Array
    #: The coefficients of the signature on the columns of C.
    channel: Array
    #: How much of an observation's own decision comes back in its output.
    self_influence: float
    #: Whether the signature is one that the wanted user's codes can make.
    fits_codes: bool
    #: The share of the whitened signature that lies in the span of C. `channel` is too small by
    #: this factor.
    share: float


def joint_constraint(model: SignalModel, given: Array | None = None) -> Array:
    """Return C for all antennas in one vector. With a `given` g, only their gains are free."""
    plain = model.constraint
    parts = [plain] * model.rx_antennas if given is None else (given @ plain.T)[:, :, None]
    return np.asfortranarray(block_diag(*parts), np.complex64)


class Fit:
    """A factored covariance R = L L^H, and the filters that follow from it.

    For the correlation p between observations and symbols, the filter is

        w = R^-1 (kappa p + (1 - kappa) C g),    g = Gamma^-1 C^H R^-1 p,    Gamma = C^H R^-1 C.

    C g is the part of p that the codes allow, and it holds the filter to the wanted user. The rest
    of p cancels the sampling error in R, but only as far as the decisions are right: kappa
    approaches 1 as the SINR grows.
    """

    def __init__(self, constraint: Array) -> None:
        self.constraint = constraint
        dimension, self._size = constraint.shape
        #: Fill this with the sum of y y^H, then call `factorise`.
        self.factor = linalg.matrix(dimension, dimension)
        self._gamma = linalg.matrix(self._size, self._size)
        self._columns = np.ascontiguousarray(constraint, np.complex64)
        #: (L^-1 C)^H.
        self.white = linalg.matrix(self._size, dimension)
        self.count = 0.0
        #: The mean of y^H R^-1 y: the filter's free parameters for each observation.
        self.leverage = 0.0

    @cached_property
    def _basis(self) -> Array:
        return np.linalg.qr(self.constraint)[0].conj().T

    def factorise(self, count: float, loading: float, rows: Array) -> None:
        """Load and factor a covariance of `count` observations, of which `rows` are the latest."""
        self.count = count
        run = _factorise if len(self.factor) <= linalg.LARGEST_TILED else plain(_factorise)
        self.leverage, precise = run(
            self.factor, self.white, self._gamma, self._columns, loading, rows
        )
        if self.leverage < 0:
            raise np.linalg.LinAlgError("the covariance is not positive definite")
        if not precise:
            self._gamma[:], failed = zpotrf(zherk(1, self.white, lower=1), 1, 0, 1)
            if failed:
                raise np.linalg.LinAlgError("the constraints are not independent")
        #: What a kernel needs to solve for a filter.
        self.factors = self.factor, self.white, self._gamma, count, self.leverage

    def loaded(self, loading: float, rows: Array, constraint: Array | None = None) -> "Fit":
        """Return a fit to the same covariance with more loading, and perhaps another C."""
        other = Fit(self.constraint if constraint is None else constraint)
        linalg.gram(np.ascontiguousarray(np.tril(self.factor).T), other.factor)
        other.factorise(self.count, loading, rows)
        return other

    def power(self, correlation: Array) -> float:
        """Return the energy that the sum of y conj(b) shows in the span of C, for one symbol."""
        return energy(self._basis @ correlation) / self.count**2

    def solve(self, correlation: Array, identify: bool = True) -> Filter:
        """Return the filter for a sum of y conj(b). Only with `identify` is `fits_codes` sure."""
        return self.identified(solve_filter(*self.factors, correlation), correlation, identify)

    def identified(self, solved: Any, correlation: Array, identify: bool = True) -> Filter:
        """Add to what `solve_filter` returns whether it is the wanted user's."""
        weights, channel, influence, share = solved
        fits = share > _WHITENED_SHARE or (identify and self._fits_despite_mismatch(correlation))
        return Filter(weights, channel, influence, fits, share)

    def tolerant_share(self, correlation: Array, constraint: Array | None = None) -> float:
        """Return `Filter.share` with only what is stronger than the wanted user whitened.

        Full whitening magnifies energy outside the model by the SNR. This leaves it as it is, and
        still removes what strong users leak into the correlation.
        """
        loading = self.count * self.power(correlation)
        fit = self.loaded(loading, self.factor[:0], constraint)
        return fit.solve(correlation, identify=False).share

    def _fits_despite_mismatch(self, correlation: Array) -> bool:
        """Without strong users no whitening is needed, which saves a factorisation."""
        by_chance = self._size / len(correlation)
        needed = _PLAIN_SHARE + (1 - _PLAIN_SHARE) * by_chance
        plain = self.power(correlation) * self.count**2
        return bool(
            plain > needed * energy(correlation)
            or self.tolerant_share(correlation) > _WHITENED_SHARE
        )


@kernel(f"{MATRIX}, {MATRIX}, {MATRIX}, c8[:, ::1], f8, c8[:, ::1]")
def _factorise(
    factor: Array, white: Array, gamma: Array, constraint: Array, loading: float, rows: Array
) -> tuple[float, bool]:
    """Fill in L, `white` and Gamma's factor.

    Return the leverage, or -1 if there is no L, and whether single precision did for Gamma.
    """
    diagonal = factor.T.ravel()[:: len(factor) + 1]
    diagonal += np.float32(max(loading, FLOOR * float(diagonal.real.max())))
    if not eliminate(factor, factor, True):
        return -1.0, False
    np.conj(constraint.ravel(), white.T.ravel())
    eliminate(white, factor, False)
    outer_sum(white, gamma, 0)
    pivots = gamma.T.ravel()[:: len(gamma) + 1].real
    precise = eliminate(gamma, gamma, True) and pivots.max() < _WIDEST_PIVOTS * pivots.min()
    if len(rows) < PROBES:
        return 0.0, precise
    probes = np.conj(rows[:: len(rows) // PROBES][:PROBES].T.copy())
    eliminate(probes.T, factor, False)
    return min(energy(probes.ravel()) / PROBES, 0.9), precise


@kernel()
def project(factor: Array, white: Array, gamma: Array, correlation: Array) -> tuple[Array, ...]:
    """Return L^-1 p, C^H R^-1 p and g. `gamma` is Gamma's factor."""
    whitened = forward(factor, correlation)
    projection = np.dot(white, whitened)
    return whitened, projection, backward(gamma, forward(gamma, projection))


@kernel(f"{FACTORS}, c8[::1]")
def solve_filter(
    factor: Array, white: Array, gamma: Array, count: float, leverage: float, correlation: Array
) -> tuple[Array, Array, float, float]:
    """Return the fields of a `Filter`, but for `fits_codes`."""
    whitened, projection, channel = project(factor, white, gamma, correlation)
    inside, total = float(np.vdot(projection, channel).real) / count, energy(whitened) / count
    kappa = min(inside / max(1 - total + inside, 1e-9), 1.0)
    allowed = np.conj(np.dot(np.conj(channel), white))
    weights = backward(factor, np.float32(kappa) * whitened + np.float32(1 - kappa) * allowed)
    influence = kappa * leverage + (1 - kappa) * min(len(white) / count, leverage)
    # It is part of the gain. Taking out more would make a constellation from nothing.
    influence = min(influence, kappa * total + (1 - kappa) * inside)
    return weights, channel * np.float32(1 / count), influence, inside / (total + 1e-30)
