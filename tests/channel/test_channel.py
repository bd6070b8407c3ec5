"""The fading channel against J0, the Rayleigh law and direct convolution."""

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from stcdma import PROFILES, MultipathChannel

NOISE = reference.gaussian(np.random.default_rng(0), (2, 5000))


def draws(count, **arguments):
    channels = [MultipathChannel(rx_antennas=4, seed=seed, **arguments) for seed in range(count)]
    return np.concatenate([channel.taps for channel in channels])


@pytest.fixture(scope="module")
def gains():
    """The gain that a constant input meets, at 0.002 cycles per sample, for four antennas."""
    channel = MultipathChannel(1, 4, profile="flat", doppler=2e-3, seed=1)
    return channel.process(np.ones(400_000))


def test_autocorrelation_is_j0(gains):
    lags = np.arange(0, 1000, 25)
    measured = [np.mean(gains[:, lag:] * gains[:, : gains.shape[1] - lag].conj()) for lag in lags]
    np.testing.assert_allclose(measured, special.j0(2 * np.pi * 2e-3 * lags), atol=0.04)


def test_envelope_is_rayleigh_in_time_and_across_seeds(gains):
    law = stats.rayleigh(scale=np.sqrt(0.5)).cdf
    assert stats.kstest(abs(gains).ravel()[::50], law).statistic < 0.02
    assert stats.kstest(abs(draws(500, tx_antennas=1, profile="flat")).ravel(), law).pvalue > 0.01


def test_paths_have_the_stated_powers_and_are_independent():
    taps = draws(1000, delays=[0, 2, 3], powers_db=[0, -3, -10])
    powers = np.array([1, 0, 10**-0.3, 0.1])
    expected = np.diag(np.tile(powers / powers.sum() / 2, 2))
    rows = taps.reshape(len(taps), -1)
    np.testing.assert_allclose(rows.T @ rows.conj() / len(rows), expected, rtol=0.05, atol=0.012)
    assert abs(np.mean(taps[:-4, 0, 0] * taps[4:, 0, 0].conj())) < 0.015  # adjacent seeds
    assert abs(np.mean(taps[:-1, 0, 0] * taps[1:, 0, 0].conj())) < 0.015  # adjacent antennas


@pytest.mark.parametrize("profile", PROFILES)
def test_every_profile_delivers_unit_energy(profile):
    taps = draws(250, profile=profile, sample_rate=3.84e6)
    assert np.mean(np.sum(abs(taps) ** 2, axis=(1, 2))) == pytest.approx(1, abs=0.07)


def test_standard_delays_follow_the_sample_rate():
    taps = MultipathChannel(profile="pedestrian-a", sample_rate=1e8).taps
    assert np.flatnonzero(abs(taps[0, 0]) > 1e-9).tolist() == [0, 11, 19, 41]


def test_the_papers_delays():
    found = {tuple(np.flatnonzero(link)) for link in draws(100).reshape(-1, 6)}
    assert found == {(0, a, b) for a in range(1, 5) for b in range(a + 1, 6)}


def test_fixed_taps_are_a_convolution():
    taps = reference.gaussian(np.random.default_rng(1), (3, 2, 7))
    received = MultipathChannel(2, 3, taps=taps).process(NOISE)
    np.testing.assert_allclose(received, reference.propagate(NOISE, taps)[:, :5000], atol=1e-5)


@pytest.mark.parametrize("doppler", [1e-5, 1e-3, 0.1])
def test_reported_taps_are_the_applied_ones(doppler):
    channel = MultipathChannel(2, 2, [0, 1.3], [0, -3], doppler)
    taps = channel.taps_ahead(np.arange(5000))
    delayed = [np.pad(NOISE, [(0, 0), (n, 0)])[:, :5000] for n in range(taps.shape[-1])]
    expected = np.einsum("nrtd,dtn->rn", taps, np.array(delayed))
    np.testing.assert_allclose(channel.process(NOISE), expected, atol=2e-3)


@pytest.mark.parametrize("frequency", [-0.3, 0.05, 0.2])
def test_a_fractional_delay_delays_a_tone(frequency):
    tone = np.exp(2j * np.pi * frequency * np.arange(100))
    whole, fractional = (MultipathChannel(1, delays=[d]).process(tone)[0, 50] for d in (10, 10.4))
    assert fractional / whole == pytest.approx(np.exp(-2j * np.pi * frequency * 0.4), abs=0.05)


@given(st.floats(0, 12))
def test_a_fractional_delay_is_flat_and_on_time_in_band(delay):
    frequencies, taps = np.linspace(-0.33, 0.33, 67), MultipathChannel(1, delays=[delay]).taps[0, 0]
    response = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(len(taps)) - delay)) @ taps
    assert np.ptp(20 * np.log10(abs(response))) < 0.2
    assert abs(np.angle(response / response[33])).max() < 0.16


def test_whole_delays_are_single_taps_beside_a_fractional_one():
    taps = MultipathChannel(1, delays=[0, 0.5, 3], powers_db=[0, -300, 0]).taps[0, 0]
    assert np.flatnonzero(abs(taps) > 1e-9).tolist() == [0, 3]


def test_noise_is_white_circular_and_of_the_stated_rms():
    noise = MultipathChannel(1, 2, noise_voltage=0.3).process(np.zeros(100_000))
    parts = np.concatenate([noise.real, noise.imag, np.roll(noise.real, 1, axis=1)])
    np.testing.assert_allclose(np.cov(parts), 0.045 * np.eye(6), atol=1e-3)


def test_changing_the_doppler_keeps_the_fading_continuous():
    channel = MultipathChannel(1, profile="flat", doppler=1e-3)
    before = channel.process(np.ones(1234))[0]
    channel.set_doppler(0)
    frozen = channel.process(np.ones(1000))[0]
    assert abs(frozen - before[-1]).max() < 0.02 < abs(before - before[-1]).max()


def test_fading_keeps_its_precision_after_a_trillion_samples():
    taps = MultipathChannel(1, profile="flat", doppler=1e-4).taps_ahead(10**12 + np.arange(2000))
    assert abs(np.diff(taps.ravel(), 2)).max() < 1e-5 < abs(np.diff(taps.ravel())).max()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"delays": [0, -1]}, "delays must be between 0 and 4096, got -1"),
        ({"delays": [0, 1], "powers_db": [0]}, "each of the 2 delays, got 1"),
        ({"doppler": -1e-3}, "doppler must be between 0 and 0.5"),
        ({"noise_voltage": np.inf}, "finite"),
        ({"taps": np.ones((2, 2, 3))}, r"shape \(1, 2, n\)"),
        ({"taps": np.ones((1, 2, 3)), "doppler": 1e-4}, "0 with fixed taps"),
        ({"profile": "urban"}, "got 'urban'"),
    ],
)
def test_bad_parameters(arguments, message):
    with pytest.raises(ValueError, match=message):
        MultipathChannel(**arguments)
