"""Changing the rate and the tuning, against tones and pulses that are computed at each instant."""

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st

import stcdma
from stcdma.waveform.resampling import Resampler

RATES = [1.4, 2.048, 2.4, 10, 33.3, 100]


def tone(cycles_per_chip, rate, count, offset=0):
    return np.exp(2j * np.pi * (cycles_per_chip / rate + offset) * np.arange(count))[None]


def whole(resampler, samples):
    return np.concatenate([resampler.process(samples), resampler.flush()], axis=1)


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("frequency", [-0.6, 0.31])
def test_a_tone_in_band_keeps_its_size_and_its_time(rate, frequency):
    offset, count = 0.4 - 0.56 / rate, round(5000 * rate)
    down = whole(Resampler(1, rate, 2, 0.35, offset), tone(frequency, rate, count, offset))
    up = whole(Resampler(1, 2, rate, 0.35, 0, offset), tone(frequency, 2, 10000))
    assert (down.shape, up.shape) == ((1, 10000), (1, count))
    assert abs(down - tone(frequency, 2, 10000))[:, 500:-500].max() < 2e-3
    assert (
        abs(up - tone(frequency, rate, count, offset))[:, count // 20 : -count // 20].max() < 2e-3
    )


@pytest.mark.parametrize(("rate", "frequency"), [(2.4, 0.9), (2.4, 1.15), (10, 2), (10, -4.3)])
def test_a_neighbour_does_not_alias_in(rate, frequency):
    output = whole(Resampler(1, rate, 2, 0.35), tone(frequency, rate, round(3000 * rate)))
    assert abs(output[:, 500:-500]).max() < 10 ** (-75 / 20)


@given(st.sampled_from(RATES[:4]), st.lists(st.integers(0, 30000), max_size=6))
def test_cutting_changes_nothing(rate, cuts):
    samples = reference.gaussian(np.random.default_rng(0), (2, 30000)).astype("F")
    resampler = Resampler(2, rate, 2, 0.35, 0.01)
    expected = whole(resampler, samples)
    pieces = [resampler.process(piece) for piece in np.split(samples, sorted(cuts), axis=1)]
    np.testing.assert_array_equal(np.concatenate([*pieces, resampler.flush()], axis=1), expected)


@given(st.integers(1, 12000), st.integers(1, 12000))
def test_time_and_phase_run_on_across_a_gap(start, lost):
    samples, resampler = tone(0.2, 2.4, 36000, 0.1), Resampler(1, 2.4, 2, 0.35, 0.1)
    before = resampler.process(samples[:, :start])
    last, missing = resampler.skip(lost)
    after = whole(resampler, samples[:, start + lost :])
    assert before.shape[1] + last.shape[1] + missing + after.shape[1] == 30000
    assert abs(after - tone(0.2, 2, 30000)[:, -after.shape[1] :])[:, 500:-500].max() < 2e-3


def test_bad_samples_spoil_only_their_neighbours():
    samples = tone(0.2, 2.4, 24000)
    samples[0, 12000] = np.nan
    wrong = abs(whole(Resampler(1, 2.4, 2, 0.35), samples) - tone(0.2, 2, 20000))[0, 500:-500]
    assert abs(np.flatnonzero(~(wrong < 2e-3)) - 9500).max() < 100


def root_raised_cosine(times, rolloff=0.35):
    t = times + 1e-7
    top = np.sin(np.pi * t * (1 - rolloff)) + 4 * rolloff * t * np.cos(np.pi * t * (1 + rolloff))
    return top / (np.pi * t * (1 - (4 * rolloff * t) ** 2))


@pytest.mark.parametrize(("rate", "offset"), [(1.4, 0), (2.4, 0.2), (4, 0), (17, 0), (33.3, -0.4)])
def test_the_shaper_sends_the_closed_form_inside_full_scale(rate, offset):
    chips = stcdma.spread(reference.symbols(np.random.default_rng(0), 20))
    shaper = stcdma.PulseShaper(2, rate, offset=offset)
    samples, index = whole(shaper, chips), np.arange(round(640 * rate))
    pulses = root_raised_cosine(index / rate - 12 - np.arange(640)[:, None])
    expected = shaper.gain / rate**0.5 * (chips @ pulses) * np.exp(2j * np.pi * offset * index)
    inner = slice(0, round(600 * rate))
    assert np.linalg.norm((samples - expected)[:, inner]) < 0.01 * np.linalg.norm(expected)
    assert 0.4 < abs(samples.view("f")).max() < 10 ** (-1 / 20)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"samples_per_chip": 1.3}, "between 1.4 and 100, got 1.3"),
        ({"samples_per_chip": 1.5, "rolloff": 0.8}, r"at least 1 \+ rolloff \(1.8\), got 1.5"),
        ({"offset": 0.2}, "within 0.1625 cycles per sample at this rate, got 0.2"),
    ],
)
def test_a_signal_that_does_not_fit_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        stcdma.PulseShaper(**arguments)
