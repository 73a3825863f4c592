# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings as radios and their programs write them. SigMF has tests of its own."""

import bz2
import contextlib
import gzip
import lzma
import os
import struct
import subprocess
import threading
import wave
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pmt
import pytest
import radio
from gnuradio import blocks, gr
from gnuradio.gfdm_lmmse.tools.formats import source
from oracle import gaussian
from recorded import PROGRAM, integers, opened, samples_of, save_matlab_73
from scipy.io import savemat, wavfile


@pytest.fixture
def x(command, rng):
    return (0.2 * gaussian(rng, 600)).astype(np.complex64)


def write_wav_24(name, x):
    with wave.open(name, "wb") as file:
        file.setparams((2, 3, 48000, 0, "NONE", ""))
        file.writeframes(integers(x, "<i4").view("u1").reshape(-1, 4)[:, 1:].tobytes())


def write_meta_sink(name, x, tags=(), detached=False, shorts=False):
    """Returns the sink, which is still open."""
    kind, size = (blocks.GR_FILE_SHORT, 4) if shorts else (blocks.GR_FILE_FLOAT, 8)
    sink = blocks.file_meta_sink(size, name, 2e6, 1, kind, True, 250, pmt.make_dict(), detached)
    if shorts:
        first = blocks.vector_source_s(integers(x, "i2").tolist(), False, 2)
    else:
        first = blocks.vector_source_c(x.tolist(), False, 1, tags)
    top = gr.top_block()
    top.connect(first, sink)
    top.run()
    return sink


def compressed(module):
    return lambda name, x: Path(name).write_bytes(module.compress(x.tobytes()))


def pairs(dtype):
    return lambda name, x: wavfile.write(name, 10**6, integers(x, dtype).reshape(-1, 2))


def npz(save):
    def write(name, x):
        with open(name, "wb") as stream:
            save(stream, x=x, rate=1e6, note="text")

    return write


WRITERS = {
    "a.cu8": (lambda name, x: np.round(x.view("f4") * 128 + 127.5).astype("u1").tofile(name), 8),
    "A.CF64": (lambda name, x: x.astype(complex).tofile(name), 24),
    "a.cs32": (lambda name, x: integers(x, "i4").tofile(name), 24),
    "a.ci16_be": (lambda name, x: integers(x, ">i2").tofile(name), 16),
    "a.cf32.gz": (compressed(gzip), 24),
    "a.cfile.XZ": (compressed(lzma), 24),
    "a.fc32.bz2": (compressed(bz2), 24),
}
CONTAINERS = {
    "u8.wav": (pairs("u1"), 8),
    "i16.WAV": (pairs("i2"), 16),
    "i24.wav": (write_wav_24, 23),
    "i32.wav": (pairs("i4"), 24),
    "f32.wav": (lambda name, x: wavfile.write(name, 10**6, x.view("f4").reshape(-1, 2)), 24),
    "a.npy": (lambda name, x: np.save(name, x.astype(">c16")), 24),
    "a.NPZ": (npz(np.savez), 24),
    "packed.npz": (npz(np.savez_compressed), 24),
    "a.mat": (lambda name, x: savemat(name, {"rec": {"iq": x, "fs": 1}}, do_compression=True), 24),
    "v73.mat": (lambda name, x: save_matlab_73(name, y=x, fs=1e6, note="text"), 24),
    "sink.dat": (lambda name, x: write_meta_sink(name, x).close(), 24),
    "shorts.dat": (lambda name, x: write_meta_sink(name, x, shorts=True).close(), 16),
    "a.csv": (lambda name, x: np.savetxt(name, x.view("f4").reshape(-1, 2), delimiter=","), 24),
}


def assert_close(actual, expected, bits=24):
    np.testing.assert_allclose(actual, np.atleast_2d(expected), 0, 1.5 * 2.0**-bits)


@pytest.mark.parametrize("name", [*WRITERS, *CONTAINERS])
def test_each_format_gives_its_samples_and_says_how_many(x, name, capsys):
    write, bits = {**WRITERS, **CONTAINERS}[name]
    write(name, x)
    assert_close(samples_of(name), x, bits)
    (line,) = capsys.readouterr().err.splitlines()
    assert f"{name} as 600 samples of 1 antenna" in line


@pytest.mark.parametrize("name", CONTAINERS)
def test_a_container_is_never_taken_for_raw_samples(x, name):
    write, bits = CONTAINERS[name]
    write(name, x)
    os.rename(name, "b.cf32")
    assert_close(samples_of("b.cf32"), x, bits)
    with pytest.warns(UserWarning, match="ignoring --format"):
        assert_close(samples_of("b.cf32 --format ci16"), x, bits)


@contextlib.contextmanager
def fifo(name, data):
    """Whose writer sends pieces that split the samples."""

    def write():
        with open(name, "wb", buffering=0) as stream:
            for start in range(0, len(data), 1001):
                stream.write(data[start : start + 1001])

    os.mkfifo(name)
    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    yield
    writer.join()


@pytest.mark.parametrize("name", ["a.cu8", "a.cf32.gz", "i24.wav", "a.npy", "sink.dat", "v73.mat"])
def test_a_fifo_gives_what_the_file_does(x, name):
    write, bits = {**WRITERS, **CONTAINERS}[name]
    write(name, x)
    with fifo("pipe-" + name, Path(name).read_bytes()):
        assert_close(samples_of("pipe-" + name), x, bits)


def test_one_program_can_feed_two_antennas_in_large_turns(command, rng):
    x = gaussian(rng, 2, 100_000).astype(np.complex64)

    def write():
        with open("b.cf32", "wb") as second, open("a.cf32", "wb") as first:
            first.write(x[0].tobytes()), second.write(x[1, :-3].tobytes())

    os.mkfifo("a.cf32"), os.mkfifo("b.cf32")
    threading.Thread(target=write, daemon=True).start()
    with pytest.warns(UserWarning, match="differ in length: using 99997"):
        assert_close(np.hstack(list(opened("a.cf32 b.cf32").chunks(30_000))), x[:, :-3])


def test_rx_prints_a_packet_from_standard_input_while_that_is_still_open(command, rng):
    air = 0.2 * radio.receive(rng, np.pad(radio.train(rng, [b"early"]), (0, 9000)), 20)
    words = [*PROGRAM, "rx", "-", "--format", "cu8"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(integers(air, "u1").tobytes())
        process.stdin.flush()
        assert b"'early'" in process.stdout.readline()
        assert b" 1 packets" in process.communicate()[0]
    assert process.returncode == 0


def riff(*chunks, mark=b"RIFF"):
    body = b"".join(
        name + struct.pack("<I", len(data) if size is None else size) + data + bytes(len(data) % 2)
        for name, data, size in chunks
    )
    return mark + struct.pack("<I", len(body) + 4) + b"WAVE" + body


def test_wav_gives_rate_and_frequency_and_skips_its_other_chunks(x):
    extensible = struct.pack("<HHIIHHHHIH14x", 0xFFFE, 4, 2_400_000, 0, 16, 32, 22, 32, 0, 3)
    auxi = struct.pack("<HH28xI32x", 2024, 5, 433_920_000)
    chunks = [
        (b"ds64", struct.pack("<QQQI", 0, x.nbytes, 0, 0), None),
        (b"fmt ", extensible, None),
        (b"JUNK", b"odd", None),
        (b"auxi", auxi, None),
        (b"data", x.tobytes(), 0xFFFFFFFF),
        (b"LIST", bytes(100), None),
    ]
    Path("a.wav").write_bytes(riff(*chunks, mark=b"RF64"))
    recording = opened("a.wav")
    assert (recording.sample_rate, recording.frequency) == (2.4e6, 433.92e6)
    assert_close(samples_of("a.wav"), x.reshape(-1, 2).T)


FLOATS = (b"fmt ", struct.pack("<HHIIHH", 3, 2, 1000, 8000, 8, 32), None)


def read_wav(data, piped):
    if not piped:
        Path("a.wav").write_bytes(data)
    with fifo("a.wav", data) if piped else contextlib.nullcontext():
        return samples_of("a.wav")


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize(
    ("size", "message"),
    [(0, ""), (0xFFFFFFFF, ""), (804, "has more samples"), (10**6, "cut short")],
)
def test_wav_from_a_recorder_that_was_killed_is_read_to_its_end(x, size, message, piped, recwarn):
    assert_close(read_wav(riff(FLOATS, (b"data", x.tobytes(), size)), piped), x)
    assert [message in str(item.message) for item in recwarn] == [True] * bool(message)


@pytest.mark.parametrize("piped", [False, True])
def test_every_chunk_of_samples_in_a_wav_file_is_read(x, piped, recwarn):
    chunks = [FLOATS]
    for part in np.split(x, [1, 200, 200]):
        chunks += [(b"data", part.tobytes(), None), (b"kiwi", bytes(9), None)]
    assert_close(read_wav(riff(*chunks), piped), x)
    assert not recwarn


def sdriq(bits, stamp):
    def write(name, x):
        header = struct.pack("<IQQII", 2_400_000, 433_920_000, stamp, bits, 0)
        samples = np.round(x.view("f4") * 2 ** (bits - 1)).astype("<i2" if bits == 16 else "<i4")
        Path(name).write_bytes(header + struct.pack("<I", zlib.crc32(header)) + samples.tobytes())

    return write


def raw(dtype):
    return lambda name, x: (integers(x, dtype) if dtype else x).tofile(name)


@pytest.mark.parametrize(
    ("name", "write", "bits", "time"),
    [
        ("gqrx_20010909_014640_433920000_2400000_fc.raw", raw(None), 24, (10**9, 0)),
        ("HackRF-20240101_120000-433_92MHz-2_4MSps-2MHz.complex16s", raw("i1"), 8, None),
        ("USRP-20240101_120000-433_920MHz-2400KSps.complex32s", raw("i2"), 16, None),
        ("USRP-433.92MHz-2.4MSps.complex", raw(None), 24, None),
        ("a.sdriq", sdriq(16, 10**9), 16, (10**9, 0)),
        ("renamed", sdriq(24, 10**12 + 250), 23, (10**9, 0.25)),
    ],
)
def test_recorders_files_have_their_scale_rate_frequency_and_time(x, name, write, bits, time):
    write(name, x)
    recording = opened(name)
    assert_close(samples_of(name), x, bits)
    assert (recording.sample_rate, recording.frequency) == (2.4e6, 433.92e6)
    assert recording.time_of(0, 2.4e6) == time


def test_an_instruments_times_give_the_rate_and_must_be_even(x):
    table = np.c_[(np.arange(600) - 500) / 2e6, x.real, x.imag]
    np.savetxt("a.csv", table, "%.9g", ",", header="Rate,2e6\nTime (s),I,Q", comments="")
    np.savetxt("b.csv", np.delete(table, 300, 0), "%.9g", ",", header="Time (s),I,Q", comments="")
    assert_close(samples_of("a.csv"), x)
    assert opened("a.csv").sample_rate == 2e6
    with pytest.raises(ValueError, match="does not just count the rows"):
        opened("b.csv")


def tag(offset, key, value):
    return gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": value})


def time(seconds, fraction=0.5):
    return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("detached", [False, True])
def test_a_file_meta_sinks_stale_times_are_passed_over_and_an_overflow_is_a_gap(x, detached):
    tags = [tag(0, "rx_time", time(7)), tag(500, "rx_time", time(7, 0.5 + 537 / 2e6))]
    tags += [tag(offset, "packet_len", pmt.from_long(offset)) for offset in (40, 100, 420, 550)]
    write_meta_sink("a", x, sorted(tags, key=lambda each: each.offset), detached).close()
    recording = opened("a")
    assert_close(samples_of("a"), x)
    assert recording.gaps == [(500, 37)]
    for position, index in ((50, 50), (360, 360), (499, 499), (560, 597)):
        assert recording.index_of(position) == index
        assert recording.time_of(position, 2e6) == (7, pytest.approx(0.5 + index / 2e6, abs=1e-9))


def test_a_file_meta_sinks_time_that_falls_back_is_reported(x):
    write_meta_sink("a", x, [tag(0, "rx_time", time(7)), tag(99, "rx_time", time(6))]).close()
    with pytest.warns(UserWarning, match="its time jumps"):
        assert opened("a").time_of(99, 2e6) == (6, 0.5)


@pytest.mark.parametrize(("name", "detached"), [("a", False), ("a", True), ("a.hdr", True)])
def test_a_file_meta_sink_gives_its_rate_frequency_and_times(x, name, detached):
    tags = [tag(0, "rx_time", time(7)), tag(300, "rx_time", time(9))]
    tags += [tag(300, "rx_freq", pmt.from_double(915e6))]
    write_meta_sink("a", x, tags, detached).close()
    recording = opened(name)
    assert_close(samples_of(name), x)
    assert (recording.sample_rate, recording.frequency) == (2e6, 915e6)
    assert recording.time_of(299, 2e6) == (7, pytest.approx(0.5 + 299 / 2e6, abs=1e-9))
    assert recording.time_of(590, 2e6) == (9, pytest.approx(0.5 + 290 / 2e6, abs=1e-9))


def test_a_file_meta_sink_that_was_never_closed_keeps_its_last_segment(x):
    sink = write_meta_sink("a", x[:250])
    Path("b").write_bytes(Path("a").read_bytes() + x[250:].tobytes())
    sink.close()
    assert_close(samples_of("b"), x)


@pytest.mark.parametrize(
    ("shape", "order", "words"),
    [
        ((2, 1, 300), (0, 2, 1), ""),
        ((2, 1, 300), (2, 1, 0), ""),
        ((1, 6, 100), (2, 1, 0), "--sample-layout samples,frames"),
        ((2, 20, 15), (1, 0, 2), "--sample-layout Blocks,Antennas,Samples"),
    ],
)
def test_a_matrix_holds_antennas_unless_its_axes_are_named(x, shape, order, words):
    savemat("a.mat", {"x": x.reshape(shape).transpose(order).squeeze()})
    assert_close(samples_of(f"a.mat {words}"), x.reshape(shape[0], -1))


@pytest.mark.parametrize(
    ("name", "words", "message"),
    [
        ("a.cu8", "--format ci8", "ending says cu8, but --format says ci8"),
        ("a.bin", "--format cf32", "its type is likely another"),
        ("a.bin", "--format cf64", "ignoring 8 byte"),
    ],
)
def test_raw_samples_that_do_not_fit_their_type_are_reported(x, name, words, message):
    integers(x[:-2], "i2").tofile(name)
    with pytest.warns(UserWarning, match=message):
        opened(f"{name} {words}")


def test_what_unpacks_past_the_limit_is_refused(x, monkeypatch):
    monkeypatch.setattr(source, "MAX_UNPACKED_BYTES", 4000)
    for name in ("a.cf32.gz", "packed.npz", "a.mat", "v73.mat"):
        {**WRITERS, **CONTAINERS}[name][0](name, x)
        with pytest.raises(ValueError, match=f"{name}: it unpacks to more than the limit"):
            opened(name)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("zstd.cf32", "Zstandard file, which cannot be read: unpack it"),
        ("pickle.cf32 --format cf32", "a pickle"),
        ("mono.wav", "two channels, I and Q"),
        ("other.zip", "holds no SigMF recording"),
        ("twice.npy", "bytes follow its array"),
        ("wide.npy", "--sample-layout samples,blocks"),
        ("wide.npy --sample-layout samples", "each axis of the shape (20, 30) once"),
        ("wide.npy --sample-layout rows,samples", "must be one of 'antennas', 'blocks', 'samples'"),
        ("wide.npy:x", "has no variables"),
        ("raw.cf32:x", "holds one recording"),
        ("raw.cf32 --format float", "--format must be cf32"),
        ("empty.cf32", "it is empty"),
        ("- -", "standard input holds one recording"),
        ("fast.wav slow.wav", "differ in their sample rate"),
        (".", "Is a directory"),
    ],
)
def test_what_cannot_be_accounted_for_is_refused_with_the_cure(command, x, words, message):
    Path("zstd.cf32").write_bytes(b"\x28\xb5\x2f\xfd" + bytes(60))
    x.dump("pickle.cf32"), x.tofile("raw.cf32"), Path("empty.cf32").touch()
    wavfile.write("mono.wav", 8000, x.real)
    wavfile.write("fast.wav", 9000, np.ones((9, 2), "f4"))
    wavfile.write("slow.wav", 8000, np.ones((9, 2), "f4"))
    with zipfile.ZipFile("other.zip", "w") as archive:
        archive.write("raw.cf32")
    with open("twice.npy", "wb") as stream:
        np.save(stream, x), np.save(stream, x)
    np.save("wide.npy", x.reshape(20, 30))
    (line,) = command(f"rx {words}", status=1).err.splitlines()
    assert message in line
