"""Every streaming object gives the same output, bit for bit, however its input is cut."""

from functools import cache, partial

import numpy as np
import pytest
import radio
import reference
from hypothesis import given, settings
from hypothesis import strategies as st

import stcdma

LINK = reference.downlink(7, users=4, rx=2, count=620, length=16)
DAMAGED = LINK.chips.copy()
DAMAGED[0, 2500], DAMAGED[:, 7800:] = np.nan, 1e4 * DAMAGED[:, 7800:]
AIR = radio.air(0, users=2, count=2700, length=16, lead=777)
AIR.samples[:, 45000:] = 1e3 * np.roll(AIR.samples[:, 45000:], 21)
AIR.samples[:, 20000:20300] *= 30


def receiver(algorithm, pieces):
    receiver = stcdma.Receiver(
        LINK.codes, 6, 2, algorithm, True, **reference.extra(algorithm, LINK.sent)
    )
    return np.concatenate([*map(receiver.process, pieces), receiver.flush()])


def estimator(pieces):
    found = map(stcdma.ChannelEstimator(LINK.codes, 6, 2).process, pieces)
    return np.array([[e.chip, *e.taps.ravel()] for estimates in found for e in estimates])


def through(make, pieces):
    return np.concatenate(list(map(make().process, pieces)), axis=-1)


def other_users(pieces):
    others = stcdma.OtherUsers()
    return np.concatenate([others.generate(piece.shape[1]) for piece in pieces], axis=1)


def ber_meter(pieces):
    meter = stcdma.BerMeter(max_delay=10)
    return np.concatenate([meter.process(*piece) for piece in pieces])


def synchroniser(pieces):
    sync = stcdma.Synchroniser(AIR.codes)
    chips = np.concatenate([part.chips for part in (*map(sync.process, pieces), sync.flush())], 1)
    assert sync.locks == 2
    return chips


def conditioner(pieces):
    cleaner = stcdma.Conditioner()
    return np.concatenate([p.samples for p in (*map(cleaner.process, pieces), cleaner.flush())], 1)


def link_receiver(pieces):
    link = stcdma.LinkReceiver(AIR.codes)
    return np.concatenate([part.soft for part in (*map(link.process, pieces), link.flush())])


def impairments(pieces):
    faults = {"carrier_offset": 1e3, "carrier_drift": 1e4, "linewidth": 9, "iq_gain_db": 1}
    faults |= {"low_pass": 5e5, "dc_blocker": 8, "skew": 3, "carrier_step": 70, "step_every": 1e-3}
    faults |= {"burst_rms": 2, "burst_duty": 0.3, "tone_rms": 1, "tone_offset": 1e5}
    radios = stcdma.Impairments(drop_every=3000, drop_length=70, **faults)
    return np.concatenate([radios.process(piece).samples for piece in pieces], axis=1)


def framer(pieces):
    framer = stcdma.Framer()
    for size in (0, 30, 7):
        framer.send(bytes(size))
    return np.concatenate([framer.generate(piece.shape[-1]) for piece in pieces])


def deframer(pieces):
    deframer = stcdma.Deframer()
    lengths = [len(packet.payload) for piece in pieces for packet in deframer.process(piece)]
    return [*lengths, deframer.good, deframer.bad]


def channel(doppler):
    return lambda: stcdma.MultipathChannel(2, 3, [0, 2.5], [0, -3], doppler, 0.1)


#: name: (a function of the pieces, the whole input)
STREAMS = {
    **{name: (partial(receiver, name), DAMAGED) for name in stcdma.ALGORITHMS},
    "estimator": (estimator, DAMAGED),
    "spreader": (partial(through, lambda: stcdma.Spreader(differential=True)), LINK.sent),
    "static channel": (partial(through, channel(0)), LINK.chips),
    "fading channel": (partial(through, channel(1e-4)), LINK.chips),
    "pulse shaper": (partial(through, stcdma.PulseShaper), LINK.chips),
    "impairments": (impairments, LINK.chips),
    "conditioner": (conditioner, AIR.samples + 99 * np.exp(0.3j * np.arange(AIR.samples.shape[1]))),
    "synchroniser": (synchroniser, AIR.samples),
    "link receiver": (link_receiver, AIR.samples),
    "framer": (framer, LINK.chips),
    "deframer": (deframer, framer([np.zeros(1400)]) * (abs(np.arange(1400) - 700) > 9)),
    "other users": (other_users, LINK.chips),
    "ber meter": (ber_meter, LINK.chips[0] + [[0], [0.3]] * LINK.chips[1]),
}


@cache
def uncut(name):
    stream, samples = STREAMS[name]
    return stream([samples])


@pytest.mark.parametrize("name", STREAMS)
@settings(max_examples=12)
@given(places=st.lists(st.floats(0, 1), min_size=1, max_size=8))
def test_cuts_change_nothing(name, places):
    stream, samples = STREAMS[name]
    # Each place gives an empty piece and a piece of one sample.
    cuts = [int(place * samples.shape[-1]) + step for place in places for step in (0, 0, 1)]
    assert len(uncut(name))
    np.testing.assert_array_equal(stream(reference.pieces(samples, cuts)), uncut(name))
