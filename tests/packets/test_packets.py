"""Packets and files: the format, and a parser that takes anything."""

import hashlib
import io
import struct
import zlib

import numpy as np
import pytest
import reference
from gnuradio import stcdma
from hypothesis import given
from hypothesis import strategies as st

from stcdma.packets import FileAssembler, Packet, ViterbiCoder, file_payloads, identify
from stcdma.waveform.alamouti import encode

CODER = stcdma.ConvolutionalCoder()
CODES = np.array([[1, -1, -1, 1, 1, 1, -1, 1]])


def stream(payloads, codes=None, coder=None):
    framer = stcdma.Framer(codes, coder)
    lead = framer.generate(128)
    for payload in payloads:
        framer.send(payload)
    return np.r_[lead, framer.generate(sum(framer.packet_symbols(len(p)) for p in payloads) + 64)]


def payloads_in(soft, codes=None):
    return [packet.payload for packet in stcdma.Deframer(codes, CODER).process(soft)]


def by_the_manual(payload, sequence, length=None, coded=False):
    """A version 1 packet for CODES, built from docs/formats.md alone."""

    def bits(data):
        return np.unpackbits(np.frombuffer(data, np.uint8))

    def whitened(label, plain):
        seed = b"gr-stcdma " + label + b" " + bytes([0, 1, 1, 0, 0, 0, 1, 0])
        return plain ^ bits(hashlib.shake_128(seed).digest(len(plain)))[: len(plain)]

    header = struct.pack(">BBHH", 1, coded, len(payload) if length is None else length, sequence)
    head = np.tile(bits(header + struct.pack(">I", zlib.crc32(header))), 6)
    body = bits(payload + struct.pack(">I", zlib.crc32(header + payload)))
    if coded:
        taps = [[(polynomial >> k) & 1 for k in range(7)] for polynomial in (109, 79)]
        body = np.array([np.convolve(body, row) % 2 for row in taps]).T.ravel()
    parts = (
        whitened(b"sync", np.zeros(128, int)),
        whitened(b"header", head),
        whitened(b"body" + header, body),
    )
    return (1 - 2.0 * np.concatenate(parts)).view(complex) / np.sqrt(2)


@pytest.mark.parametrize("coded", [False, True])
def test_the_format_is_the_documented_one(coded):
    expected = by_the_manual(b"version one", 0, coded=coded)
    sent = stream([b"version one"], CODES, CODER if coded else None)
    np.testing.assert_allclose(sent[128:][: len(expected)], expected, atol=1e-6)
    assert payloads_in(expected, CODES) == [b"version one"]


@given(
    payloads=st.lists(st.binary(max_size=300), max_size=4),
    turn=st.integers(0, 3),
    coded=st.booleans(),
)
def test_packets_arrive_under_any_quarter_turn(payloads, turn, coded):
    sent = stream(payloads, coder=CODER if coded else None)
    assert payloads_in(sent * 1j ** (turn * np.resize([1, -1], len(sent)))) == payloads


@pytest.mark.parametrize("coder", [None, CODER])
def test_the_largest_packet(coder):
    payload = np.random.default_rng(0).bytes(4096)
    assert payloads_in(stream([payload], coder=coder)) == [payload]
    with pytest.raises(ValueError, match="between 0 and 4096, got 4097"):
        stcdma.Framer().send(bytes(4097))


@pytest.mark.parametrize("antenna", [0, 1])
def test_packets_arrive_from_one_antenna_with_the_pairs_split_wrongly(antenna):
    heard = encode(stream([b"one", b"two"]), 2)[antenna][1:-1].reshape(-1, 2)
    first, second = heard[:, 0], heard[:, 1].conj()
    soft = np.c_[second, first] if antenna else np.c_[first, -second]
    assert payloads_in(1j ** np.resize([1, -1], soft.size) * soft.ravel()) == [b"one", b"two"]


def test_coding_carries_packets_through_noise_that_stops_plain_ones():
    rng = np.random.default_rng(0)
    payloads, arrived = [rng.bytes(200) for _ in range(20)], []
    for coder in (None, CODER):
        sent = stream(payloads, coder=coder)
        deframer = stcdma.Deframer(coder=CODER)
        deframer.process(sent + 10 ** (-5.5 / 20) * reference.gaussian(rng, len(sent)))
        arrived.append((deframer.detected, deframer.good, deframer.bad))
    assert arrived == [(20, 0, 20), (20, 20, 0)]


def test_a_wrong_length_delays_nothing():
    liar, honest = by_the_manual(b"x", 0, length=4096), by_the_manual(b"honest", 1)
    too_long = by_the_manual(b"x", 2, length=65535)
    deframer = stcdma.Deframer(CODES)
    assert deframer.process(np.r_[too_long, liar, honest]) == [Packet(b"honest", 1)]
    assert (deframer.good, deframer.bad) == (1, 2)


@given(junk=st.binary(max_size=4000), start=st.integers(0, 900), coded=st.booleans())
def test_any_bytes_as_symbols_deliver_nothing_false_and_stall_nothing(junk, start, coded):
    payloads = [b"first" * 20, b"second" * 9]
    sent = stream(payloads, coder=CODER if coded else None)
    wild = np.frombuffer(junk[: len(junk) // 16 * 16], np.complex64)
    soft = np.r_[
        sent[: 2 * (start // 2)], wild, sent[2 * (start // 2) + len(wild) :], stream([b"last"])
    ]
    *others, last = payloads_in(soft)
    assert last == b"last"
    assert set(others) <= set(payloads)


def test_users_share_neither_fill_nor_packets():
    mine, theirs = (stream([bytes(500)], stcdma.code_book(user=user)) for user in (0, 1))
    assert abs(np.vdot(mine, theirs)) < 0.1 * len(mine)
    assert payloads_in(theirs) == []


def pieces_of(content, size=32):
    file = io.BytesIO(content)
    return [Packet(payload, 0) for payload in file_payloads(file, identify(file, size))]


@given(content=st.binary(max_size=300), data=st.data())
def test_a_file_is_put_together_in_any_order_and_gaps_are_named(content, data):
    pieces = pieces_of(content)
    order = data.draw(st.lists(st.integers(0, len(pieces) - 1), min_size=1))
    assembler = FileAssembler(file := io.BytesIO())
    for index in order:
        assembler.add(pieces[index])
    missing = [index for run in assembler.missing() for index in run]
    assert missing == sorted(set(range(len(pieces))) - set(order))
    assert assembler.intact() == (not missing)
    for index in order:
        assert file.getvalue()[32 * index :][:32] == content[32 * index :][:32]


@given(tails=st.lists(st.binary(min_size=14, max_size=80), max_size=5))
def test_forged_pieces_do_not_touch_the_file(tails):
    assembler = FileAssembler(file := io.BytesIO())
    for packet in [*pieces_of(b"the file"), *(Packet(b"\x89SF1" + tail, 0) for tail in tails)]:
        assembler.add(packet)
    assert (file.getvalue(), assembler.strays) == (b"the file", len(tails))


def test_a_clean_stream_has_no_bad_packet_for_any_user():
    for user in range(100):
        codes = stcdma.code_book(user=user)
        framer, deframer = stcdma.Framer(codes), stcdma.Deframer(codes)
        framer.send(b"once")
        deframer.process(framer.generate(800))
        assert (user, deframer.good, deframer.bad) == (user, 1, 0)


@given(st.integers(0, 1000), st.integers(1, 40))
def test_our_convolutional_coder_is_gr_fecs(seed, size):
    rng, ours, theirs = np.random.default_rng(seed), ViterbiCoder(), stcdma.ConvolutionalCoder()
    bits = rng.integers(0, 2, 8 * size, np.uint8)
    np.testing.assert_array_equal(ours.encode(bits), theirs.encode(bits))
    soft = 1 - 2.0 * theirs.encode(bits)
    soft[rng.choice(len(soft), 4, replace=False)] *= -1  # The free distance is 10.
    np.testing.assert_array_equal(ours.decode(soft), bits)


def test_a_wrong_piece_with_a_good_packet_crc_fails_the_files_crc():
    pieces = pieces_of(bytes(100))
    assembler = FileAssembler(io.BytesIO())
    for packet in [*pieces[:-1], Packet(pieces[-1].payload[:-1] + b"x", 0)]:
        assembler.add(packet)
    assert (assembler.missing(), assembler.intact()) == ([], False)


@given(st.sampled_from([0, 7, 32760, 65520]), st.sets(st.integers(0, 40), min_size=1))
def test_messages_come_out_as_they_arrive_with_their_gaps_named(first, heard):
    def payload(index):
        return b"<%d>" % index * (index % 3)

    assembler, order = FileAssembler(file := io.BytesIO()), sorted(heard)
    for index in order:
        assembler.add(Packet(payload(index), (first + index) % 65536))
    assert file.getvalue() == b"".join(map(payload, order))
    lost = [(first + n) % 65536 for n in range(min(order), max(order)) if n not in order]
    assert [number for run in assembler.missing() for number in run] == lost
    assert (assembler.messages, assembler.intact()) == (len(order), not lost)


@pytest.mark.parametrize(
    "numbers",
    [[3, 4, 0, 1, 2, 3], [0, 1, 2, 0, 1, 2], [500, 501, 0, 1], [40000, 40001, 0], [0, 0]],
    ids=str,
)
@pytest.mark.parametrize("same_text", [False, True])
def test_messages_after_a_restart_follow_the_rest(numbers, same_text):
    assembler = FileAssembler(file := io.BytesIO())
    payloads = [b"<%d>" % (number if same_text else n) for n, number in enumerate(numbers)]
    for payload, number in zip(payloads, numbers, strict=True):
        assembler.add(Packet(payload, number))
    assert (file.getvalue(), assembler.intact(), assembler.restarts) == (
        b"".join(payloads),
        True,
        1,
    )
