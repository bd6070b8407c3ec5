"""The least-squares filter for one covariance, given the correlation with the symbols."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.blas import cdotc, cgemv, ctrsv, zherk
from scipy.linalg.lapack import zpotrf, zpotrs

from ... import kernels
from ...arrays import Array
from ...model import SignalModel

#: Least loading, relative to the covariance's diagonal: what single precision can factor.
FLOOR = 3e-5
#: Observations from which the mean leverage is measured.
PROBES = 8
#: A signature is the wanted user's if this much of it, once whitened, lies in the span of C.
_WHITENED_SHARE = 0.6
#: Or if, unwhitened, this much does of what would not by chance.
_PLAIN_SHARE = 0.7


class Filter(NamedTuple):
    """A solution. The output is w^H y."""

    weights: Array
    #: The coefficients of the signature on the columns of C.
    channel: Array
    #: How much of an observation's own decision comes back in its output.
    echo: float
    #: Whether the signature is one that the wanted user's codes can make.
    ours: bool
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
        self.factor = kernels.matrix(dimension, dimension)
        self._diagonal = self.factor.ravel("K")[:: dimension + 1].real
        self._whitened = kernels.matrix(dimension, self._size + PROBES)
        #: L^-1 C.
        self.white = self._whitened[:, : self._size]
        self.count = 0.0
        #: The mean of y^H R^-1 y: the filter's free parameters for each observation.
        self.leverage = 0.0

    @cached_property
    def _basis(self) -> Array:
        return np.asfortranarray(np.linalg.qr(self.constraint)[0])

    def factorise(self, count: float, loading: float, rows: Array) -> None:
        """Load and factor a covariance of `count` observations, of which `rows` are the latest."""
        self.count = count
        self._diagonal += max(loading, FLOOR * float(self._diagonal.max()))
        if not kernels.cholesky(self.factor):
            raise np.linalg.LinAlgError("the covariance is not positive definite")
        probes = self._whitened[:, self._size :]
        self.white[:] = self.constraint
        probes[:] = rows[:: max(len(rows) // PROBES, 1)][:PROBES].T if len(rows) >= PROBES else 0
        kernels.solve_lower(self.factor, self._whitened)
        self.leverage = min(cdotc(probes.ravel("K"), probes.ravel("K")).real / PROBES, 0.9)
        # Gamma spans the whole range from signal to floor, which needs double precision.
        self._gamma_factor, failed = zpotrf(zherk(1, self.white, trans=2, lower=1), 1, 0, 1)
        if failed:
            raise np.linalg.LinAlgError("the constraints are not independent")

    def loaded(self, loading: float, rows: Array, constraint: Array | None = None) -> "Fit":
        """Return a fit to the same covariance with more loading, and perhaps another C."""
        other = Fit(self.constraint if constraint is None else constraint)
        kernels.gram(self.factor.T, other.factor)
        other.factorise(self.count, loading, rows)
        return other

    def power(self, correlation: Array) -> float:
        """Return the energy that the sum of y conj(b) shows in the span of C, for one symbol."""
        inside = cgemv(1, self._basis, correlation, trans=2)
        return float(cdotc(inside, inside).real / self.count**2)

    def solve(self, correlation: Array, identify: bool = True) -> Filter:
        """Return the filter for the sum of y conj(b). Without `identify`, `ours` is a guess."""
        white = ctrsv(self.factor, correlation, lower=1)
        projection = cgemv(1, self.white, white, trans=2)
        channel = zpotrs(self._gamma_factor, projection, 1)[0].astype(np.complex64)
        inside = cdotc(projection, channel).real / self.count
        total = cdotc(white, white).real / self.count
        kappa = min(inside / max(1 - total + inside, 1e-9), 1)
        mixed = cgemv(1 - kappa, self.white, channel, kappa, white)
        weights = ctrsv(self.factor, mixed, lower=1, trans=2, overwrite_x=1)
        echo = kappa * self.leverage + (1 - kappa) * min(self._size / self.count, self.leverage)
        # The echo is part of the gain. Taking out more would make a constellation from nothing.
        echo = min(echo, kappa * total + (1 - kappa) * inside)
        share = inside / (total + 1e-30)
        ours = share > _WHITENED_SHARE or (identify and self._ours_despite_mismatch(correlation))
        return Filter(weights, channel / self.count, echo, ours, share)

    def tolerant_share(self, correlation: Array, constraint: Array | None = None) -> float:
        """Return `Filter.share` with only what is stronger than the wanted user whitened.

        Full whitening magnifies energy outside the model by the SNR. This leaves it as it is, and
        still removes what strong users leak into the correlation.
        """
        loading = self.count * self.power(correlation)
        fit = self.loaded(loading, self.factor[:0], constraint)
        return fit.solve(correlation, identify=False).share

    def _ours_despite_mismatch(self, correlation: Array) -> bool:
        """Without strong users no whitening is needed, which saves a factorisation."""
        by_chance = self._size / len(correlation)
        needed = _PLAIN_SHARE + (1 - _PLAIN_SHARE) * by_chance
        plain = self.power(correlation) * self.count**2
        return bool(
            plain > needed * cdotc(correlation, correlation).real
            or self.tolerant_share(correlation) > _WHITENED_SHARE
        )
