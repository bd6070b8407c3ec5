"""A simulated radio link from GNU Radio's own blocks and `reference`, with nothing of ours."""

from types import SimpleNamespace

import numpy as np
import reference
from flowgraphs import run, source
from gnuradio import blocks, channels, filter, gr
from scipy.signal import correlate, fftconvolve, upfirdn

FINE = 8


def air(
    seed,
    users=6,
    rx=1,
    count=6000,
    ebn0_db=15,
    flat=False,
    tx=2,
    gains=(1, 1),
    samples_per_chip=2,
    wanted=1,
    carrier=None,
    ppm=None,
    lead=None,
    **scenario,
):
    """Users through fractional delays, with offsets, DC, any scale, and noise before they begin."""
    rng = np.random.default_rng([seed, 2])
    link = reference.downlink(seed, users, tx=tx, count=count, **scenario)
    chips = link.transmitted - (1 - wanted) * reference.transmit(link.sent, link.codes)
    pulse = np.array(filter.firdes.root_raised_cosine(1, FINE, 1, 0.35, 22 * FINE + 1))
    pulse *= np.sqrt(FINE / samples_per_chip) / np.linalg.norm(pulse)
    taps = np.zeros((rx, tx, 5 * FINE), complex)
    late = rng.integers(FINE)
    for index in np.ndindex(rx, tx):
        delays = [0] if flat else [0, *rng.choice(np.arange(1, 4 * FINE), 2, replace=False)]
        powers = 10 ** (-0.3 * np.arange(len(delays)))
        taps[index][late + np.array(delays)] = reference.gaussian(rng, len(delays)) * powers**0.5
    responses = fftconvolve(taps * np.array(gains[:tx])[:, None], pulse[None, None], axes=-1)
    responses = responses[..., :: FINE // samples_per_chip]
    responses *= np.sqrt(rx) / np.linalg.norm(responses)
    clean = [
        sum(upfirdn(h, c, samples_per_chip) for h, c in zip(row, chips, strict=True))
        for row in responses
    ]
    lead = rng.integers(100_000) if lead is None else lead
    carrier = rng.uniform(-0.01, 0.01) if carrier is None else carrier
    ppm = rng.uniform(-20, 20) if ppm is None else ppm
    top, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in clean]
    for row, sink in zip(clean, sinks, strict=True):
        model = channels.channel_model(0, carrier / samples_per_chip, 1 + ppm * 1e-6)
        top.connect(source(np.r_[np.zeros(lead), row]), model, sink)
    run(top)
    samples = np.array([sink.data() for sink in sinks])
    samples += np.sqrt(0.5 * 10 ** (-ebn0_db / 10)) * reference.gaussian(rng, samples.shape)
    samples += 0.2 * np.std(samples[:, lead:]) * np.exp(2j * np.pi * rng.random((rx, 1)))
    return SimpleNamespace(
        samples=(samples * 10 ** rng.uniform(-4, 3)).astype(np.complex64),
        sent=link.sent,
        codes=link.codes,
        carrier=carrier,
        ppm=ppm,
        lead=lead,
    )


def lag(soft, sent):
    """How many symbols `soft` lags, whatever its quarter turn."""
    halves = (sent * (np.arange(len(sent)) % 2 == half) for half in (0, 1))
    return sum(abs(correlate(soft, half)) for half in halves).argmax() - len(sent) + 1


def ber(soft, sent, start=4000, tx=2):
    """BER from symbol `start` to 64 before the end, with one delay and one quarter turn."""
    wanted = sent[start:-64]
    found = soft[max(lag(soft, wanted), 0) :][: len(wanted)]
    return reference.ber(found, wanted, 0, tx) if len(found) == len(wanted) else 0.5
