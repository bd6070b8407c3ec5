"""A radio link of any shape and constellation, with no packets and nothing of ours."""

from types import SimpleNamespace

import bench_signals as bench
import numpy as np
import reference
from scipy.signal import correlate, oaconvolve


def symbols(rng, count, modulation):
    return (
        reference.symbols(rng, count) if modulation == "qpsk" else rng.choice([-1, 1], count) + 0j
    )


def link(
    seed,
    count=2000,
    length=32,
    tx=2,
    rx=1,
    users=3,
    esn0_db=18,
    modulation="qpsk",
    carrier=None,
    ppm=None,
    wanted=1,
):
    """`count` symbols in a room, at 2 samples per chip, cut out of a longer stream."""
    rng = np.random.default_rng([seed, 8])
    codes = rng.choice([-1, 1], (users, tx, length))
    sent = [symbols(rng, count + 12, modulation) for _ in codes]
    levels = [wanted, *[1] * (users - 1)]
    chips = sum(a * reference.transmit(s, c) for a, s, c in zip(levels, sent, codes, strict=True))
    spaced = np.zeros((tx, 2 * chips.shape[1]), "F")
    spaced[:, ::2] = chips
    shapes = bench.responses(rng, rx, tx, bench.ROOM).astype("F")
    heard = oaconvolve(spaced[None], shapes, axes=-1).sum(axis=1)
    carrier = rng.uniform(-0.01, 0.01) if carrier is None else carrier
    ppm = rng.uniform(-4, 4) if ppm is None else ppm
    heard = bench.resampled(heard, ppm)[:, rng.integers(4 * length, 8 * length) :]
    heard = heard[:, : 2 * length * count]
    heard = heard * np.exp(1j * np.pi * carrier * np.arange(heard.shape[1]))
    heard += 10 ** (-esn0_db / 20) * reference.gaussian(rng, heard.shape)
    return SimpleNamespace(samples=heard.astype("F"), codes=codes[0], sent=sent[0], carrier=carrier)


def wrong(soft, sent, tx):
    """The share of the symbols that are wrong or missing, at the best delay and rotation."""
    signs, rates = np.resize([1, -1] if tx == 2 else [1], len(soft)), []
    points = np.unique(sent.round(3))
    for turn in range(4):
        turned = soft * 1j ** (turn * signs)
        lag = correlate(sent, turned).real.argmax() - len(soft) + 1
        nearest = points[abs(turned[:, None] - points).argmin(axis=1)]
        rates.append(np.mean((abs(nearest - np.roll(sent, -lag)[: len(soft)]) > 0.1) | (soft == 0)))
    return min(rates)


def received(receiver, samples):
    return np.r_[receiver.process(samples).soft, receiver.flush().soft]
