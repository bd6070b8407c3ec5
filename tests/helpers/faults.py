"""What a radio delivers on a bad day. Each fault takes samples, and the wanted user's part."""

import numpy as np
import reference


def _burst(samples, wanted, rms):
    return 1e6 * rms * reference.gaussian(np.random.default_rng(0), samples.shape)


def _clipped(samples, wanted, rms):
    return rms / 20 * (np.sign(samples.real) + 1j * np.sign(samples.imag))


FAULTS = {
    "nan": lambda samples, wanted, rms: np.full(samples.shape, np.nan),
    "infinity": lambda samples, wanted, rms: np.full(samples.shape, -np.inf),
    "zeros": lambda samples, wanted, rms: 0 * samples,
    "burst": _burst,
    "gain up": lambda samples, wanted, rms: 100 * samples,
    "gain down": lambda samples, wanted, rms: samples / 100,
    "clipping": _clipped,
    "clipping at full scale": lambda samples, wanted, rms: 14 * _clipped(samples, wanted, rms),
    "tone": lambda samples, wanted, rms: (
        samples + 30 * rms * np.exp(0.3j * np.arange(samples.shape[1]))
    ),
    "weaker tone": lambda samples, wanted, rms: (
        samples + 4 * rms * np.exp(2j * np.arange(samples.shape[1]))
    ),
    "silent user": lambda samples, wanted, rms: samples - wanted,
}
#: Under these, the wanted user cannot be received at all.
BLINDING = ("nan", "infinity", "zeros", "burst", "silent user")


def damaged(name, samples, wanted, start, length):
    result, span = samples.copy(), slice(start, start + length)
    result[:, span] = FAULTS[name](samples[:, span], wanted[:, span], np.std(samples))
    return result
