"""What a bench adds to a link, from SciPy and GNU Radio's own blocks.

Only the packets come from the product. The rates are 1 Mchip/s and 2 samples per chip.
"""

from types import SimpleNamespace

import numpy as np
import reference
from flowgraphs import run
from gnuradio import blocks, filter, gr, stcdma
from scipy.signal import oaconvolve

RATE, FINE = 2e6, 20
#: Symbols before the first packet, and after the last.
LEAD, TAIL = 4000, 400
ROOM, CABLE = ((0, 0), (0.7, -3), (2.3, -6)), ((0, 0),)
PULSE = np.array(filter.firdes.root_raised_cosine(1, FINE, 1, 0.35, 22 * FINE + 1))


def through(block, row):
    top, sink = gr.top_block(), blocks.vector_sink_c(1, len(row))
    top.connect(blocks.vector_source_c(row.astype("F").tolist()), block, sink)
    run(top)
    return np.array(sink.data(), "F")


def response(block):
    """The impulse response of a GNU Radio filter."""
    return np.trim_zeros(through(block, np.r_[1, np.zeros(400)]).round(7), "b")


def responses(rng, rx, tx, paths, crossed=True):
    """Pulses through (delay in chips, dB) paths of random phase, of unit energy per antenna."""
    late = rng.integers(FINE)
    taps = np.zeros((rx, tx, 15 * FINE), complex)
    for delay, level in paths:
        turns = np.exp(2j * np.pi * rng.random((rx, tx)))
        taps[..., late + round(delay * FINE)] += 10 ** (level / 20) * turns
    if not crossed:
        taps *= np.eye(rx, tx)[..., None]
    shaped = oaconvolve(taps, PULSE[None, None], axes=-1)[..., :: FINE // 2]
    return shaped / np.linalg.norm(shaped, axis=(1, 2), keepdims=True)


def faded(rng, spaced, rx, paths, doppler):
    """Chips at 2 samples each through pulses and Rayleigh paths, each a sum of 16 rays."""
    late, count = rng.integers(FINE), spaced.shape[1]
    knots, heard = np.arange(0, count + 64, 64), np.zeros((rx, count), "F")
    powers = 10 ** (np.array(paths)[:, 1] / 10)
    for (delay, _), power in zip(paths, powers / powers.sum() / len(spaced), strict=True):
        pulse = np.r_[np.zeros(late + round(delay * FINE)), PULSE][:: FINE // 2]
        for row in oaconvolve(spaced, [(pulse / np.linalg.norm(pulse)).astype("f")], axes=-1):
            for antenna in heard:
                turns = np.outer(knots * doppler / RATE, np.cos(2 * np.pi * rng.random(16)))
                gains = np.exp(2j * np.pi * (turns + rng.random(16))).sum(axis=1) * np.sqrt(
                    power / 16
                )
                antenna += np.interp(np.arange(count), knots, gains) * row[:count]
    return heard


def noise_bursts(rng, shape, seconds, level_db, duty, directed):
    bursts, size = np.zeros(shape, complex), round(seconds * RATE)
    for start in rng.integers(shape[1] - size, size=round(duty * shape[1] / size)):
        noise = reference.gaussian(rng, (1 if directed else shape[0], size))
        bursts[:, start : start + size] += noise * np.exp(2j * np.pi * rng.random((shape[0], 1)))
    return bursts * 10 ** (level_db / 20)


def carrier_in_band(rng, shape, level_db, hertz, drift=0, period=0):
    times = np.arange(shape[1]) / RATE
    cycles = hertz * times + drift * times**2 / 2 + rng.random((shape[0], 1))
    on = (times / period + rng.random()) % 1 < 0.5 if period else 1
    return 10 ** (level_db / 20) * on * np.exp(2j * np.pi * cycles)


def resampled(samples, ppm):
    """The samples as a clock that is slower by `ppm` takes them, by windowed-sinc interpolation."""
    pieces, reach = [], np.arange(-8, 9)
    padded = np.pad(samples, [(0, 0), (100, 1200)])
    for start in range(0, samples.shape[1], 1000):
        whole, part = divmod(100 + start + (start + 500) * ppm * 1e-6, 1)
        kernel = np.sinc(reach - part) * np.cos(np.pi * (reach - part) / 18) ** 2
        span = padded[:, int(whole) - 8 :][:, :1016]
        pieces.append([np.correlate(row, kernel.astype("F")) for row in span])
    return np.concatenate(pieces, axis=1)[:, : samples.shape[1]]


def scene(
    seed,
    ebn0_db=15,
    users=4,
    rx=1,
    tx=2,
    length=32,
    paths=ROOM,
    packets=4,
    others_db=0,
    spread_db=0,
    crossed=True,
    carrier=None,
    linewidth=0,
    steps=0,
    low_pass=0,
    dc_blocker=0,
    skew=0,
    iq=0,
    clipped=0,
    neighbour_db=None,
    wanted=1,
    version=1,
    doppler=0,
    bursts=None,
    tone=None,
):
    """One user's packets among others. `steps` is in Hz every 100 ms, and `skew` in samples.

    `doppler` is in Hz. `bursts` is (seconds, dB, duty, from one direction), and `tone` is (dB, Hz,
    Hz per second, the period in seconds with which it comes and goes), in dB over one user.
    """
    rng = np.random.default_rng([seed, 3])
    codes = rng.choice([-1, 1], (users, tx, length))
    framer = stcdma.Framer(codes[0], stcdma.ConvolutionalCoder(), version)
    lead, payloads = framer.generate(LEAD), [rng.bytes(32) for _ in range(packets)]
    for payload in payloads:
        framer.send(payload)
    sent = np.r_[lead, framer.generate(packets * framer.packet_symbols(32) + TAIL)]
    chips = wanted * reference.transmit(sent, codes[0])
    for theirs in codes[1:]:
        amplitude = 10 ** ((others_db + spread_db * rng.standard_normal()) / 20)
        chips += amplitude * reference.transmit(reference.symbols(rng, len(sent)), theirs)

    def radiated(chips, hertz, ppm):
        spaced = np.zeros((len(chips), 2 * chips.shape[1]), "F")
        spaced[:, ::2] = chips
        if doppler:
            heard = faded(rng, spaced, rx, paths, doppler)
        else:
            shapes = responses(rng, rx, tx, paths, crossed).astype("F")
            heard = oaconvolve(spaced[None], shapes, axes=-1).sum(axis=1)[:, : spaced.shape[1]]
        cycles = np.cumsum(np.broadcast_to(hertz, heard.shape[1])) / RATE
        walk = np.cumsum(rng.standard_normal(len(cycles))) * np.sqrt(2 * np.pi * linewidth / RATE)
        return resampled(heard, ppm) * np.exp(1j * (2 * np.pi * cycles + walk))

    ppm = rng.uniform(-4, 4)
    carrier = 2450 * ppm if carrier is None else carrier
    count = 2 * chips.shape[1]
    stairs = np.cumsum(rng.choice([-steps, steps], count // 200_000 + 2))
    offsets = stairs[(np.arange(count) + rng.integers(200_000)) // 200_000]
    samples = radiated(chips, carrier + offsets, ppm)
    if neighbour_db is not None:
        theirs, their_ppm = rng.choice([-1, 1], (tx, length)), rng.uniform(-4, 4)
        other = reference.transmit(reference.symbols(rng, len(sent)), theirs)
        other = np.roll(other, rng.integers(2 * length), axis=1) * 10 ** (neighbour_db / 20)
        samples += radiated(other, 2450 * their_ppm, their_ppm)
    samples += np.sqrt(0.5 * 10 ** (-ebn0_db / 10)) * reference.gaussian(rng, samples.shape)
    if bursts:
        samples += noise_bursts(rng, samples.shape, *bursts) / np.sqrt(2 * length)
    if tone:
        samples += carrier_in_band(rng, samples.shape, *tone) / np.sqrt(2 * length)
    if low_pass:
        taps = filter.firdes.low_pass(1, RATE, low_pass, 50e3)
        samples = oaconvolve(samples, [taps], axes=-1)
    if dc_blocker:
        samples = oaconvolve(samples, [response(filter.dc_blocker_cc(dc_blocker, True))], axes=-1)
    samples[-1] = np.roll(samples[-1], skew)
    samples = samples.real + 1j * (1 + iq) * (samples.imag + iq * samples.real)
    if clipped:
        limit = np.quantile(abs(samples.view(float)), 1 - clipped)
        samples = samples.view(float).clip(-limit, limit).view(complex)
    samples = samples[:, rng.integers(4 * length) :] * 10 ** rng.uniform(-4, 3)
    return SimpleNamespace(
        samples=samples.astype("F"),
        codes=codes[0],
        sent=sent,
        payloads=payloads,
        carrier=carrier,
        ppm=ppm,
    )


def mix(seed):
    """The arguments of a random set-up."""
    rng = np.random.default_rng([seed, 4])
    echo = ((rng.uniform(3, 12), rng.uniform(-30, -15)),) * rng.integers(2)
    return {
        "tx": rng.integers(1, 3),
        "rx": rng.integers(1, 3),
        "length": rng.choice([32, 64]),
        "users": rng.integers(1, 8),
        "ebn0_db": rng.uniform(14, 50),
        "paths": (ROOM, CABLE)[rng.integers(2)] + echo,
        "low_pass": rng.uniform(500e3, 800e3) * rng.integers(2),
        "iq": rng.uniform(0, 0.05),
        "linewidth": rng.uniform(0, 2),
        "spread_db": 3,
    }


def pick(seed, *choices):
    return choices[np.random.default_rng([seed, len(choices)]).integers(len(choices))]


def level(seed):
    return pick(seed, 10, 15, 20, 25, 30, 35, 40, 50, 60)


def anywhere(seed):
    """A room or a cable, with 1 or 2 antennas."""
    return {"rx": 1 + seed % 2, "paths": (ROOM, CABLE)[seed // 2 % 2]}


#: name: a function of the seed that gives the arguments of `scene`
CASES = {
    "any level": lambda s: {**anywhere(s), "ebn0_db": level(s), "users": pick(s, 1, 2, 4, 10)},
    "20 users": lambda s: {**anywhere(s), "rx": 2, "ebn0_db": level(s), "users": 20},
    "late echo": lambda s: {
        "rx": 1 + s % 2,
        "ebn0_db": 35,
        "users": pick(s, 1, 4),
        "paths": (*CABLE, (pick(s, 5.5, 7.2, 9.4, 12), -20)),
    },
    "low-pass": lambda s: {**anywhere(s), "ebn0_db": 5 + level(s), "low_pass": 500e3},
    "DC blocker": lambda s: {
        **anywhere(s),
        "ebn0_db": 5 + level(s),
        "users": pick(s, 1, 4),
        "dc_blocker": 32,
    },
    "clipping": lambda s: {
        **anywhere(s),
        "ebn0_db": 5 + level(s),
        "users": pick(s, 1, 4),
        "clipped": 0.05,
    },
    "skew": lambda s: {
        **anywhere(s),
        "rx": 2,
        "tx": pick(s, 1, 2, 2),
        "ebn0_db": 5 + level(s),
        "skew": pick(s, -32, -27, -13, -5, 8, 18, 27, 32),
    },
    "one antenna": lambda s: {
        **anywhere(s),
        "tx": 1,
        "ebn0_db": 5 + level(s),
        "users": pick(s, 1, 4),
        "carrier": np.random.default_rng(s).uniform(-1e4, 1e4),
    },
    "carrier steps": lambda s: {**anywhere(s), "users": pick(s, 1, 4), "steps": 70},
    "phase noise": lambda s: {**anywhere(s), "users": pick(s, 1, 4), "linewidth": 10},
    "mix": mix,
    "strong neighbour": lambda s: {**anywhere(s), "users": 1, "neighbour_db": 20},
    "near-far": lambda s: {**anywhere(s), "ebn0_db": 5 + level(s), "users": 6, "others_db": 20},
    "cable to cable": lambda s: {
        "rx": 2,
        "paths": CABLE,
        "crossed": False,
        "ebn0_db": 5 + level(s),
        "users": pick(s, 1, 4),
        "low_pass": 600e3,
        "skew": pick(s, 0, 0, 27),
    },
}


def hertz(seed):
    return np.random.default_rng([seed, 5]).uniform(-6e5, 6e5)


#: A busy band, weak signals and movement. They have 2 Rx and version 2 packets unless stated.
BUSY = {
    "bursts": lambda s: {"bursts": (300e-6, 30, 0.05, s % 2)},
    "bursts, 1 Rx": lambda s: {"bursts": (300e-6, 30, 0.05, False), "rx": 1},
    "strong bursts": lambda s: {"bursts": (200e-6, 40, 0.01, s % 2)},
    "tone": lambda s: {"tone": (40, hertz(s))},
    "tone, 1 Rx": lambda s: {"tone": (40, hertz(s)), "rx": 1},
    "restless tone": lambda s: {"tone": (40, hertz(s) / 2, 1e6, 0.03), "rx": 1 + s % 2},
    "4 dB": lambda s: {"users": 1, "rx": 1, "ebn0_db": 4},
    "2 dB": lambda s: {"users": 1, "rx": 1, "ebn0_db": 2},
    "12 Hz": lambda s: {"doppler": 12},
    "30 Hz": lambda s: {"doppler": 30},
    "100 Hz": lambda s: {"doppler": 100, "users": 1},
}


def case(name, seed, **changes):
    settings = CASES[name](seed) if name in CASES else {"rx": 2, "version": 2} | BUSY[name](seed)
    return scene(seed, **settings | changes)


def lost(link, packets):
    """How many of the packets sent are not among these."""
    return len(set(link.payloads) - {packet.payload for packet in packets})
