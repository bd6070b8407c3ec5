"""Naming the rate of a signal that was looked for at another."""

import numpy as np
import pytest
import reference

import stcdma
from stcdma.sync.survey import strongest_signal


@pytest.mark.parametrize("seed", range(12))
def test_the_chip_rate_is_told_from_the_lines_that_short_codes_make(seed):
    rng = np.random.default_rng(seed)
    length, users, rate = rng.choice([16, 32, 64]), rng.choice([1, 4]), rng.choice([1.4, 2.4, 10])
    offset, count = rng.uniform(-1, 1) * (0.5 - 0.675 / rate), int(2**16 / rate / length) * 2
    codes = rng.choice([-1, 1], (users, 2, length))
    chips = sum(reference.transmit(reference.symbols(rng, count), own) for own in codes)
    shaper = stcdma.PulseShaper(2, rate, length=length, offset=offset)
    samples = shaper.process(chips).sum(axis=0, keepdims=True) / shaper.gain
    found = strongest_signal(samples + 0.1 * reference.gaussian(rng, samples.shape), length)
    assert found.samples_per_chip == pytest.approx(rate, rel=3e-5)
    assert abs(found.offset - offset) * rate < 0.1


@pytest.mark.parametrize("scale", [0, 1e-20, 1e20])
def test_noise_has_no_chip_clock(scale):
    noise = reference.gaussian(np.random.default_rng(0), (2, 70000))
    assert strongest_signal(scale * noise, 32) is None
