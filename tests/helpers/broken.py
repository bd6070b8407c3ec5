"""Keyed transmissions and broken streams. Only the packets' symbols come from the product."""

from types import SimpleNamespace

import bench_signals as bench
import numpy as np
import reference
from gnuradio import stcdma
from scipy.signal import oaconvolve


def _radiated(rng, chips, rx, ppm, paths=bench.ROOM):
    """One radio's chips at the receive antennas, and the sample of the first path's first peak."""
    spaced = np.zeros((len(chips), 2 * chips.shape[1]), "F")
    spaced[:, ::2] = chips
    shapes = bench.responses(rng, rx, len(chips), paths).astype("F")
    heard = bench.resampled(oaconvolve(spaced[None], shapes, axes=-1).sum(axis=1), ppm)
    turns = 2450 * ppm * np.arange(heard.shape[1]) / bench.RATE + rng.random()
    return heard * np.exp(2j * np.pi * turns), 23


def keyed(
    seed,
    ebn0_db=15,
    rx=2,
    tx=2,
    length=32,
    packets=6,
    gaps=(200, 2000),
    apart_db=0,
    steady=0,
    size=32,
    coded=True,
    most_ppm=4,
):
    """Packets with silence between, each from its own radio. `steady` users are on another."""
    rng = np.random.default_rng([seed, 9])
    codes = rng.choice([-1, 1], (1 + steady, tx, length))
    framer = stcdma.Framer(codes[0], stcdma.ConvolutionalCoder() if coded else None, 2)
    link = SimpleNamespace(codes=codes[0], payloads=[], starts=[], ends=[], carriers=[])
    pieces = [np.zeros((rx, rng.integers(200 * length)))]
    for _ in range(packets):
        link.payloads.append(rng.bytes(size))
        framer.send(link.payloads[-1])
        chips = reference.transmit(framer.generate(framer.packet_symbols(size)), codes[0])
        heard, peak = _radiated(rng, chips, rx, ppm := rng.uniform(-most_ppm, most_ppm))
        link.starts.append(peak + sum(piece.shape[1] for piece in pieces))
        link.ends.append(link.starts[-1] + 2 * chips.shape[1])
        link.carriers.append(2450e-6 * ppm)
        silence = rng.integers(*(2 * length * np.array(gaps))) - heard.shape[1] + 2 * chips.shape[1]
        pieces += [heard * 10 ** (apart_db * rng.integers(2) / 20), np.zeros((rx, max(silence, 0)))]
    samples = np.concatenate(pieces, axis=1)
    if steady:
        count = (samples.shape[1] // (4 * length) + 1) * 2
        chips = sum(reference.transmit(reference.symbols(rng, count), c) for c in codes[1:])
        samples += _radiated(rng, chips, rx, rng.uniform(-4, 4))[0][:, : samples.shape[1]]
    samples += np.sqrt(0.5 * 10 ** (-ebn0_db / 10)) * reference.gaussian(rng, samples.shape)
    link.samples = (samples * 10 ** rng.uniform(-4, 3)).astype("F")
    return link


def broken(seed, dropped=0, paused=0, gain_db=0, breaks=3, **settings):
    """Packets back to back among other users, with a break in every third."""
    link = bench.scene(seed, **{"rx": 2, "version": 2} | settings, packets=3 * breaks + 1)
    rng, span = np.random.default_rng([seed, 10]), 2 * link.codes.shape[1]
    samples, noise = link.samples, 0.5 * 10 ** (-settings.get("ebn0_db", 15) / 10)
    share = noise / (noise + settings.get("users", 4) / span)
    rms = np.sqrt(np.mean(abs(samples) ** 2) * share)
    for number in reversed(range(breaks)):
        at = round(span * (bench.LEAD + 630 * (3 * number + 1 + rng.random())))
        pause = rng.integers(*paused) if paused else 0
        later = samples[:, at + dropped :] * np.float32(10 ** ((-1) ** number * gain_db / 20))
        # The oscillator runs on through a pause.
        later = later * np.exp(2j * np.pi * link.carrier * pause / bench.RATE)
        silence = rms * reference.gaussian(rng, (len(samples), pause))
        samples = np.concatenate([samples[:, :at], silence, later], axis=1)
    link.samples = samples.astype("F")
    return link


def through_a_room(samples, ebn0_db, codes_sent, seed=0, rx=2, length=32):
    """Three paths, an oscillator 3 ppm off, and noise against the mean power of one code."""
    rng = np.random.default_rng(seed)
    taps = reference.gaussian(rng, (rx, len(samples), 6)) * [1, 0.7, 0, 0, 0, 0.5]
    heard = oaconvolve(samples[None], taps, axes=-1).sum(axis=1)
    heard /= np.sqrt(np.mean(abs(heard) ** 2, axis=1, keepdims=True) * 2 * length / codes_sent)
    heard = bench.resampled(heard, 3) * np.exp(7350j * np.pi / 1e6 * np.arange(heard.shape[1]))
    return heard + np.sqrt(0.5 * 10 ** (-ebn0_db / 10)) * reference.gaussian(rng, heard.shape)
