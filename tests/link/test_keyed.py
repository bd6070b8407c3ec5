"""Single packets with silence between them, and streams that break."""

import bench_signals as bench
import broken
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stcdma

CLOSE = {"apart_db": 25, "gaps": (32, 200)}
KEYED = {
    "15 dB": {},
    "35 dB": {"ebn0_db": 35},
    "no noise to speak of": {"ebn0_db": 100, "gaps": (32, 400)},
    "weak": {"ebn0_db": 6, "rx": 1},
    "weak and close": {"ebn0_db": 6, "rx": 1, "gaps": (32, 200)},
    "25 dB apart": CLOSE,
    "under steady users": {"steady": 4, "packets": 3},
    "8 chips": {"length": 8, "ebn0_db": 25},
    "64 chips, 4 Rx": {"length": 64, "rx": 4, "packets": 2},
    "one antenna each": {"tx": 1, "rx": 1, **CLOSE},
    "one byte, uncoded": {"size": 1, "coded": False, **CLOSE},
    "600 bytes": {"size": 600, "packets": 2, **CLOSE},
}


def received(link, samples=None, **settings):
    samples = link.samples if samples is None else samples
    receiver = stcdma.LinkReceiver(link.codes, rx_antennas=len(samples), **settings)
    return receiver.process(samples).packets + receiver.flush().packets, receiver


@pytest.mark.parametrize("name", KEYED)
def test_every_keyed_packet_arrives_once_and_in_order(name):
    link = broken.keyed(50, **KEYED[name])
    assert [packet.payload for packet in received(link)[0]] == link.payloads


@pytest.mark.parametrize("settings", [{"algorithm": "joint"}, {"paths": 2}, {"paths": 20}])
def test_keyed_packets_with_other_settings(settings):
    link = broken.keyed(51, packets=3)
    assert bench.lost(link, received(link, **settings)[0]) == 0


def test_keyed_packets_with_an_inverted_spectrum_a_late_antenna_and_cheap_oscillators():
    link = broken.keyed(52, packets=3, most_ppm=35)
    samples = np.array([link.samples[0], np.roll(link.samples[1], 27)]).conj()
    packets, receiver = received(link, samples, max_carrier_offset=0.1)
    assert (bench.lost(link, packets), receiver.deframer.inverted) == (0, True)


@pytest.mark.parametrize("ebn0_db", [6, 15, 35])
def test_a_packet_comes_within_30_ms_and_says_how_it_came(ebn0_db):
    link = broken.keyed(53, ebn0_db, packets=3, gaps=(1000, 2000))
    receiver, seen = stcdma.LinkReceiver(link.codes, rx_antennas=2), []
    for end in range(1000, link.samples.shape[1], 1000):
        receiver.process(link.samples[:, end - 1000 : end])
        seen += [(end, *arrival) for arrival in receiver.arrivals]
    delivered, samples, sinrs_db, carriers = np.transpose(seen)
    assert (delivered - link.ends).max() < 0.03 * bench.RATE
    assert samples == pytest.approx(link.starts, abs=6)
    assert carriers == pytest.approx(link.carriers, abs=2e-5)
    # Two bits a symbol and two antennas give 6 dB. The strongest are limited by the pulses' tails.
    assert (min(ebn0_db + 2, 27) < sinrs_db).all()
    assert (sinrs_db < ebn0_db + 7).all()
    assert not receiver.locked


def test_a_packets_place_counts_the_samples_given_at_any_rate_and_after_a_gap():
    sender = stcdma.LinkTransmitter(stcdma.Framer(), samples_per_chip=3.2, offset=0.1)
    receiver, starts, given = stcdma.LinkReceiver(None, 6, 2, 3.2, offset=0.1), [], 0
    for lost in (0, 70_001, 3):
        sender.framer.send(b"here")
        samples = np.pad(sender.transmission(), [(0, 0), (30_000, 100_000)])
        receiver.skip(lost)
        receiver.process(samples)
        starts += [arrival.sample - given for arrival in receiver.arrivals]
        given += samples.shape[1]
    assert starts == pytest.approx([30_000 + 12 * 3.2] * 3, abs=3)


@settings(max_examples=5)
@given(st.lists(st.integers(0, 200_000), max_size=5))
def test_how_keyed_samples_are_cut_changes_nothing(cuts):
    link, outputs = broken.keyed(54, packets=3, **CLOSE), []
    for pieces in ([link.samples], np.split(link.samples, sorted(cuts), axis=1)):
        receiver = stcdma.LinkReceiver(link.codes, rx_antennas=2)
        outputs.append(
            np.concatenate([r.soft for r in [*map(receiver.process, pieces), receiver.flush()]])
        )
    np.testing.assert_array_equal(*outputs)
    assert len(outputs[0]) == pytest.approx(link.samples.shape[1] / 64, abs=3)


def test_another_users_packets_give_no_lock():
    link = broken.keyed(55)
    link.codes = stcdma.code_book(user=3)
    assert received(link)[1].synchroniser.locks == 0


@pytest.mark.parametrize("rx", [1, 2])
@pytest.mark.parametrize("fault", [{"dropped": 34}, {"dropped": 8200}, {"paused": (200, 4000)}])
def test_a_break_costs_only_the_packets_that_it_touches(fault, rx):
    link = broken.broken(56, rx=rx, **fault)
    got = {packet.sequence for packet in received(link)[0]}
    assert got >= {0, 3, 6, 9} | ({2, 5, 8} if fault != {"dropped": 8200} else set())


@pytest.mark.parametrize("gain_db", [-60, -20, -10, 6, 10, 20, 60])
def test_a_step_in_gain_costs_nothing(gain_db):
    link = broken.broken(57, gain_db=gain_db)
    packets, receiver = received(link)
    assert bench.lost(link, packets) == 0
    assert receiver.synchroniser.removed.blanked < 1e-3


def test_a_transmitter_that_returns_weaker_loses_nothing():
    link = bench.scene(58, rx=2, version=2)
    quiet = bench.scene(58, rx=2, version=2, wanted=0, others_db=-200)
    samples, back = link.samples.copy(), 64 * bench.LEAD
    samples[:, back - 120_000 : back] = quiet.samples[:, back - 120_000 : back]
    samples[:, back:] = 0.7 * samples[:, back:] + 0.3 * quiet.samples[:, back:]
    assert bench.lost(link, received(link, samples)[0]) == 0


@pytest.mark.parametrize(("length", "delay"), [(32, 9.3), (32, 14), (64, 11.5)])
def test_a_far_echo_is_received_through_and_named_with_the_paths_that_take_it_in(length, delay):
    link = bench.scene(59, rx=2, version=2, length=length, paths=((0, 0), (delay, 0)), packets=2)
    receiver = stcdma.LinkReceiver(link.codes, rx_antennas=2)
    assert bench.lost(link, receiver.process(link.samples).packets) == 0
    needed = receiver.diagnosis.paths_needed
    assert delay + 1 <= needed <= delay + 5
    assert f"paths={needed} would take it in" in str(receiver.diagnosis)
    wider = stcdma.LinkReceiver(link.codes, needed, 2)
    wider.process(link.samples)
    assert (wider.locked, wider.diagnosis.paths_needed) == (True, None)


@pytest.mark.parametrize(("length", "ebn0_db"), [(8, 20), (16, 6), (32, 3), (32, 15)])
def test_an_ordinary_room_has_no_echo_to_name(length, ebn0_db):
    link = bench.scene(60, ebn0_db, users=1, length=length, packets=1)
    receiver = stcdma.LinkReceiver(link.codes)
    receiver.process(link.samples)
    assert (receiver.locked, receiver.diagnosis.paths_needed) == (True, None)


def test_the_impairments_break_a_stream_as_they_say():
    ones, kinds = np.ones((1, 1000)), []
    for faults in (
        {"underrun_every": 300, "underrun_length": 20},
        {"outage_every": 300, "outage_length": 100},
        {"gain_step_db": 20, "step_every": 2.501e-4},
    ):
        radio = stcdma.Impairments(1, **faults)
        pieces = [radio.process(part).samples for part in np.split(ones, [300, 301, 777], axis=1)]
        kinds.append(np.concatenate(pieces, axis=1)[0])
    assert kinds[0] == pytest.approx(np.resize([1] * 300 + [0] * 20, 1060))
    assert kinds[1] == pytest.approx(np.resize([1] * 300 + [0] * 100, 1000))
    assert kinds[2] == pytest.approx([1] * 501 + [10] * 499)


@pytest.mark.parametrize("silence", [0, 2000, 30_000])
def test_keyed_packets_with_no_noise_and_zeros_between(silence):
    sender, receiver = stcdma.LinkTransmitter(stcdma.Framer()), stcdma.LinkReceiver()
    for number in range(8):
        sender.framer.send(bytes(number))
        receiver.process(np.pad(sender.transmission().sum(axis=0), (silence, 0)))
        assert not receiver.synchroniser.removed.tones
    receiver.flush()
    assert (receiver.deframer.good, receiver.deframer.bad) == (8, 0)
