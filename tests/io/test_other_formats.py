"""WAV, File Meta, MATLAB and raw files, as other programs write them."""

import contextlib
import struct
import wave
from pathlib import Path

import numpy as np
import pmt
import pytest
from flowgraphs import run, source
from gnuradio import blocks, gr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat, wavfile

from stcdma import read_codes
from stcdma.io import open_recording

#: Two antennas, exact in every sample type.
SAMPLES = (np.random.default_rng(0).integers(-127, 128, (2, 500, 2)) / 128) @ [1, 1j]
ONE, IQ = SAMPLES[:1], SAMPLES[0].view(float).reshape(-1, 2)
SHORTS = (IQ * 32768).astype("<i2")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def check(name, expected=ONE, rate=2.4e6, warning=None, **told):
    recording = open_recording(name, **told)
    np.testing.assert_array_equal(np.concatenate(list(recording.chunks(77)), axis=1), expected)
    assert (recording.sample_rate, recording.samples) == (rate, expected.shape[1])
    assert [warning in text for text in recording.warnings] == [True] * bool(warning)
    return recording


def chunk(kind, body, size=None):
    return (
        kind
        + struct.pack("<I", len(body) if size is None else size)
        + body
        + b"\0" * (len(body) % 2)
    )


FORMAT = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 2400000, 9600000, 4, 16))


def riff(*chunks, form=b"RIFF"):
    Path("a.wav").write_bytes(chunk(form, b"WAVE" + b"".join(chunks)))


def file_meta(name, detached=False, segment=120, tags=(), rate=2.4e6, antennas=1, relative=1):
    top, shape = (
        gr.top_block(),
        (8 * antennas, name, rate, relative, blocks.GR_FILE_FLOAT, True, segment),
    )
    sink = blocks.file_meta_sink(*shape, pmt.make_dict(), detached)
    items = SAMPLES[:antennas].T.ravel().tolist()
    top.connect(blocks.vector_source_c(items, False, antennas, list(tags)), sink)
    run(top)
    sink.close()


@pytest.mark.parametrize(
    "values", [SHORTS, (IQ * 128 + 128).astype("u1"), (IQ * 2**31).astype("i4"), IQ.astype("f"), IQ]
)
def test_wav_from_scipy(values):
    wavfile.write("a.wav", 2400000, values)
    check("a.wav")


@pytest.mark.parametrize("form", ["WAV", "RF64"])
def test_wav_from_libsndfile_whatever_its_name(form):
    top, kind = gr.top_block(), getattr(blocks, f"FORMAT_{form}")
    sink, split = (
        blocks.wavfile_sink("a.dat", 2, 2400000, kind, blocks.FORMAT_FLOAT),
        blocks.complex_to_float(),
    )
    top.connect(source(ONE[0]), split, sink)
    top.connect((split, 1), (sink, 1))
    run(top)
    sink.close()
    assert Path("a.dat").read_bytes()[:4] == form.replace("WAV", "RIFF").encode()
    check("a.dat")


def test_chunks_around_the_samples_are_not_samples():
    riff(
        FORMAT,
        chunk(b"auxi", b"x" * 163),
        chunk(b"data", SHORTS.tobytes()),
        chunk(b"LIST", b"y" * 8),
    )
    check("a.wav")


@pytest.mark.parametrize(
    ("stated", "warning"),
    [
        (0, None),
        (2**32 - 1, None),
        (4000, "cut short"),
        (400, "reading all"),
        (1996, "reading all"),
    ],
)
def test_a_recorder_that_was_killed_loses_nothing(stated, warning):
    riff(FORMAT, chunk(b"data", SHORTS.tobytes(), stated))
    check("a.wav", warning=warning)


def test_four_channels_are_two_antennas_only_if_told():
    wavfile.write("a.wav", 2400000, np.ascontiguousarray(SAMPLES.T).view(float))
    check("a.wav", SAMPLES, channels=2)
    with pytest.raises(ValueError, match=r"got 4.*--channels"):
        open_recording("a.wav")


def test_wav_of_24_bits():
    with wave.open("a.wav", "wb") as file:
        file.setparams((2, 3, 2400000, 0, "NONE", ""))
        file.writeframes(
            b"".join(int(x * 2**23).to_bytes(3, "little", signed=True) for x in IQ.flat)
        )
    check("a.wav")


@pytest.mark.parametrize("name", ["a.cf32", "a.dat", "a"])
@pytest.mark.parametrize("segment", [120, 500, 10**6])
@pytest.mark.parametrize("detached", [False, True])
def test_file_meta_whatever_its_name(name, segment, detached):
    file_meta(name, detached, segment)
    assert check(name).gaps == []
    if detached:
        check(f"{name}.hdr")


def test_file_meta_of_vectors_with_no_rate():
    file_meta("a", antennas=2, rate=1)
    check("a", SAMPLES, None)


@pytest.mark.parametrize("detached", [False, True])
def test_file_meta_keeps_a_radios_overflows_and_passes_over_other_tags(detached):
    def stamp(offset, lost):
        time = pmt.make_tuple(pmt.from_uint64(1700000000), pmt.from_double((offset + lost) / 2.4e6))
        return gr.python_to_tag((offset, pmt.intern("rx_time"), time, pmt.PMT_F))

    tuned = gr.python_to_tag((0, pmt.intern("rx_freq"), pmt.from_double(2.45e9), pmt.PMT_F))
    file_meta("a", detached, tags=[stamp(0, 0), tuned, stamp(130, 0), stamp(300, 7000)])
    assert check("a").gaps == [(300, 7000)]


@pytest.mark.parametrize("relative", [0.25, 0.3, 1 / 40, 2])
@pytest.mark.parametrize("segment", [120, 300])
@pytest.mark.parametrize("told", [None, 2.4e6])
def test_file_meta_after_a_resampler_has_the_rate_of_its_time_stamps(relative, segment, told):
    file_meta("a", segment=segment, rate=2.4e6 / relative, relative=relative)
    assert check("a", rate=pytest.approx(2.4e6), sample_rate=told).gaps == []


def test_octaves_own_text():
    rows = "\n".join(
        "".join(f" ({x.real!r},{x.imag!r})" for x in map(complex, row)) for row in SAMPLES
    )
    entries = [
        "# Created by Octave 7.3.0, Mon Jan 01 12:00:00 2024 UTC",
        "# name: fs\n# type: scalar\n2400000\n\n",
        "# name: note\n# type: string\n# elements: 1\n# length: 2\nhi\n\n",
        "# name: codes\n# type: int8 matrix\n# ndims: 2\n 2 4\n",
        "  1\n  -1\n  1\n  1\n  -1\n  1\n  1\n  1\n\n",
        f"# name: x\n# type: complex matrix\n# rows: 2\n# columns: 500\n{rows}\n\n",
    ]
    Path("a.mat").write_text("\n".join(entries))
    check("a.mat", SAMPLES)
    assert read_codes("a.mat").tolist() == [[1, 1, -1, 1], [-1, 1, 1, 1]]
    Path("a.mat").write_text("\n".join(entries)[:-300])
    with pytest.raises(ValueError, match="damaged, in 'x'"):
        open_recording("a.mat")


@pytest.mark.parametrize("form", ["wav", "npy", "mat", "raw"])
def test_real_valued_samples_are_read_only_when_asked_for(form):
    name, told = f"a.{form}", {"sample_type": "ri16_le"} if form == "raw" else {}
    write = {
        "wav": lambda: wavfile.write(name, 2400000, SHORTS[:, 0]),
        "npy": lambda: np.save(name, IQ[:, 0]),
        "mat": lambda: savemat(name, {"x": IQ[:, 0]}),
        "raw": lambda: SHORTS[:, 0].tofile(name),
    }
    write[form]()
    check(name, ONE.real, sample_rate=2.4e6, real=True, **told)
    with pytest.raises(ValueError, match=r"real-valued.*--offset"):
        open_recording(name, **told)


@pytest.mark.parametrize("matrix", [SAMPLES, SAMPLES.T, SAMPLES.astype("F"), SAMPLES[0]])
@pytest.mark.parametrize(
    ("rate", "options"),
    [("fs", {}), ("Sample_Rate", {"do_compression": True}), ("Fs", {"format": "4"})],
)
def test_matlab_either_way_round(matrix, rate, options):
    savemat("a.mat", {"x": matrix, rate: 2.4e6, "fc": 9e8, "t": np.arange(500.0)}, **options)
    check("a.mat", SAMPLES[: matrix.ndim])


@pytest.mark.parametrize(
    ("contents", "cause", "cure"),
    [
        ({"x": ONE, "y": -ONE, "fs": 2.4e6}, "--variable", {"variable": "x"}),
        ({"x": ONE, "fs": 2.4e6, "rate": 1e6}, "--sample-rate", {"sample_rate": 2.4e6}),
        ({"x": IQ}, "real-valued", None),
        ({"x": SAMPLES.reshape(20, 50)}, r"got shape \(20, 50\)", None),
    ],
)
def test_an_unclear_matlab_file_names_the_cause(contents, cause, cure):
    savemat("a.mat", contents)
    with pytest.raises(ValueError, match=cause):
        open_recording("a.mat")
    if cure:
        check("a.mat", **cure)


@pytest.mark.parametrize(
    ("name", "values", "rate"),
    [
        ("a.cu8", (IQ * 128 + 128).astype("u1"), None),
        ("g001_915M_1024k.cu8", (IQ * 128 + 128).astype("u1"), 1.024e6),
        ("a.CS8", (IQ * 128).astype("i1"), None),
        ("a.cs16", SHORTS, None),
        ("a.complex", IQ.astype("<f4"), None),
        ("a.complex16s", (IQ * 128).astype("i1"), None),
        ("gqrx_20240131_120000_915000000_2400000_fc.raw", IQ.astype("<f4"), 2.4e6),
    ],
)
def test_raw_files_by_their_names(name, values, rate):
    values.tofile(name)
    check(name, rate=rate)
    check(
        name,
        ONE.reshape(-1, 2).T,
        1e6,
        "using 1e+06" if rate else None,
        channels=2,
        sample_rate=1e6,
    )


@pytest.mark.parametrize("name", ["a.iq", "a.bin", "a.raw"])
def test_a_name_that_does_not_tell_the_type_is_not_guessed_at(name):
    SHORTS.tofile(name)
    with pytest.raises(ValueError, match="give --format"):
        open_recording(name)
    check(name, rate=None, sample_type="cs16")


@pytest.fixture
def originals(folder):
    ds64 = chunk(b"ds64", struct.pack("<QQQI", 0, SHORTS.nbytes, len(SHORTS), 0))
    riff(ds64, FORMAT, chunk(b"data", SHORTS.tobytes(), 2**32 - 1), form=b"RF64")
    file_meta("inline", segment=2)
    file_meta("apart", True, segment=100)
    return {name: Path(name).read_bytes() for name in ("a.wav", "inline", "apart.hdr")}


@pytest.mark.timeout(60)
@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    name=st.sampled_from(["a.wav", "inline", "apart.hdr"]),
    changes=st.lists(
        st.tuples(st.integers(0, 80) | st.integers(0, 400), st.binary(min_size=1, max_size=8)),
        max_size=4,
    ),
    length=st.integers(0, 2200),
)
def test_a_damaged_header_is_refused_or_gives_no_more_than_is_there(
    originals, name, changes, length
):
    data = bytearray(originals[name])
    for place, new in changes:
        data[place : place + len(new)] = new
    Path(name).write_bytes(data[:length])
    with contextlib.suppress(ValueError):
        recording = open_recording(name)
        assert recording.read().shape == (recording.antennas, recording.samples)
        assert 2 * recording.samples <= Path(name.removesuffix(".hdr")).stat().st_size
