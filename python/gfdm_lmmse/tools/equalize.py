# SPDX-License-Identifier: GPL-3.0-or-later
"""Equalize a recording of aligned blocks with known channel estimates, and write the symbols."""

from __future__ import annotations

import argparse
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._filter import NOISE_VARIANCE, RESPONSE, TAPS, Filter
from .._responses import FORMATS
from . import arguments, formats, output
from .formats import estimates
from .formats.errors import blaming, warn
from .formats.table import Table

_CHUNK_SAMPLES = 1 << 17


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_recording(parser, "+")
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE", help=".npy, .cf32, .txt, .csv or SigMF")
    arguments.add_force(parser)
    channel = parser.add_mutually_exclusive_group(required=True)
    rows = "one estimate or one for each block, each with a row for every antenna and stream"
    channel.add_argument("--taps", metavar="FILE", help=f"impulse responses: {rows}")
    channel.add_argument("--response", metavar="FILE", help="frequency responses, likewise")
    add("--response-format", default="bins", help=f"{', '.join(FORMATS)} (default bins)")
    add("--max-taps", type=int, help="to expect when interpolating between subcarriers")
    add("--noise-variance", type=float, default=1e-3, help="per complex sample (default 1e-3)")
    add("--biased", action="store_true", help="give the paper's W^H y")
    add("--constellation", help="bpsk, qpsk, 16qam, 64qam or 256qam, for --iterations")
    add("--iterations", type=int, default=0, help="passes of soft cancellation (default 0)")
    add("--receiver", default="lmmse", help="lmmse (default), zf or mf")
    add("--streams", type=int, default=1, help="sent at once and detected jointly (default 1)")
    estimates.add_arguments(parser)
    arguments.add_waveform(
        parser,
        "-K and -M are needed unless SigMF metadata has them. The other defaults are rrc 0.5, all "
        "subcarriers active and no prefix.",
    )


def _check_recording(recording: formats.Recording, length: int) -> None:
    if recording.oversampling != 1:
        cause = f"is oversampled by {recording.oversampling:g}, and not at the waveform's own rate"
        raise ValueError(f"{recording.description} {cause}")
    if recording.length is not None:
        _check_length(recording, recording.length, length)
    if any(lost % length for _, lost in recording.gaps):
        warn("samples were lost, so the later blocks are not aligned")


def _check_length(recording: formats.Recording, samples: int, length: int) -> None:
    if samples < length:
        cause = f"it has {samples} samples, but one block takes {length}"
        raise ValueError(f"{recording.description}: {cause}")


def _need(core: Filter, blocks: int | None, are_taps: bool) -> estimates.Need:
    waveform, form = core.waveform, core.format
    return estimates.Need(
        blocks,
        core.antennas,
        core.streams,
        width=None if are_taps else form.length,
        centred=None if form.name == "active" else form.name.endswith("centered"),
        longest=waveform._bins,
        covered=waveform.cp_len - waveform.ramp + 1 if waveform.cp_len else None,
    )


def _responses(core: Filter, rows: NDArray[Any], are_taps: bool) -> list[_checks.ComplexArray]:
    """Estimates of (blocks, antennas, streams, values) as Filter.run() takes responses."""
    if are_taps:
        longest = np.abs(rows).max(axis=(0, 1)).ravel()
        if overhang := core.overhang([(0, 0, TAPS, longest)]):
            warn(overhang)
        with np.errstate(all="ignore"):
            rows = np.fft.fft(rows, core.waveform._bins)
    flat = _checks.array("the estimates", rows).reshape(len(rows), core.antennas, -1)
    return list((flat if are_taps else core.to_bins(flat)).swapaxes(0, 1))


def _equalize(
    core: Filter,
    recording: formats.Recording,
    channel: Table,
    are_taps: bool,
    write: formats.Writer,
) -> int:
    """Returns the number of blocks."""
    length, count = core.waveform.samples_per_block, len(channel.view())
    done = bad = rest = 0
    for chunk in recording.chunks(max(1, _CHUNK_SAMPLES // length) * length, length):
        blocks, rest = divmod(chunk.shape[1], length)
        if not blocks:
            continue
        if 1 < count < done + blocks:
            raise ValueError(f"{channel.name}: the recording has more blocks than its {count}")
        samples = chunk[:, : blocks * length].reshape(core.antennas, blocks, length)
        symbols = np.empty((blocks, core.streams, core.waveform.symbols_per_block), np.complex64)
        with blaming(channel.name):
            rows = channel.view()[done : done + blocks]
            responses = _responses(core, rows, are_taps) if count > 1 else []
            bad += core.run(list(samples), symbols, responses=responses, strict=True)[0]
        write(symbols)
        done += blocks

    _check_length(recording, done * length + rest, length)
    if count not in (1, done):
        raise ValueError(f"{channel.name}: it has {count} estimates for the {done} blocks")
    if rest:
        warn(f"ignoring a trailing part-block of {rest} of {length} samples")
    if bad:
        warn(f"{bad} block(s) had non-finite samples and gave zeros")
    return done


def run(args: argparse.Namespace) -> int:
    name, are_taps = args.taps or args.response, args.taps is not None
    if name == "-" and name in args.recordings:
        raise ValueError("standard input cannot hold both the recording and the estimates")
    files = formats.RecordingFiles(args)
    waveform = arguments.make_waveform(arguments.waveform_fields(args, files.waveform))
    length = waveform.samples_per_block
    recording = files.recording(length)
    _check_recording(recording, length)
    core = Filter(
        waveform,
        unbiased=not args.biased,
        antennas=recording.antennas,
        streams=args.streams,
        constellation=args.constellation,
        iterations=args.iterations,
        receiver=args.receiver,
        response_format="bins" if are_taps else args.response_format,
        max_taps=args.max_taps,
    )
    core.apply(core.changes(NOISE_VARIANCE, args.noise_variance))

    need = _need(core, recording.length and recording.length // length, are_taps)
    channel = estimates.open_estimates(name, args, need, recording.sample_rate)
    with blaming(channel.name):
        first = core.changes(TAPS if are_taps else RESPONSE, channel.view()[0])
        core.apply(first)
    if len(channel.view()) == 1 and (overhang := core.overhang(first)):
        warn(overhang)
    understood = f"{recording.description}; {estimates.describe(channel, need)}"

    shape = (*core.stream_axis, waveform.symbols_per_block)
    with formats.symbol_writer(args.output, args.force, need.blocks, shape) as write:
        blocks = _equalize(
            core, replace(recording, description=understood), channel, are_taps, write
        )
    symbols = " x ".join(map(str, shape))
    files_written = formats.written_files(args.output)
    output.report(f"{blocks} blocks of {symbols} symbols written to {files_written}")
    return 0
