# SPDX-License-Identifier: GPL-3.0-or-later
"""Equalize a recording of aligned blocks with known channel estimates, and write the symbols."""

from __future__ import annotations

import argparse
import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._equalizer import Equalizer
from .._responses import FORMATS
from ..bindings._kernels import TAPS
from . import arguments, output, recordings, tables

_CHUNK_SAMPLES = 1 << 17
_TEXT_ENDINGS = (".txt", ".csv")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_recording(parser, "+")
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE", help=".npy, .cf32, .txt, .csv or SigMF")
    arguments.add_force(parser)
    estimates = parser.add_mutually_exclusive_group(required=True)
    rows = "one estimate, or a row for each block; with several antennas, a row for each in turn"
    estimates.add_argument("--taps", metavar="FILE", help=f"impulse responses: {rows}")
    estimates.add_argument("--response", metavar="FILE", help="frequency responses, likewise")
    add("--response-format", default="bins", help=f"{', '.join(FORMATS)} (default bins)")
    add("--max-taps", type=int, help="to expect when interpolating between subcarriers")
    add("--noise-variance", type=float, default=1e-3, help="per complex sample (default 1e-3)")
    add("--biased", action="store_true", help="give the paper's W^H y")
    add("--constellation", help="bpsk, qpsk, 16qam, 64qam or 256qam, for --iterations")
    add("--iterations", type=int, default=0, help="passes of soft cancellation (default 0)")
    add("--receiver", default="lmmse", help="lmmse (default), zf or mf")
    arguments.add_waveform(
        parser,
        "-K and -M are needed unless SigMF metadata has them. The other defaults are rrc 0.5, all "
        "subcarriers active and no prefix.",
    )


@contextlib.contextmanager
def _symbol_writer(name: str, force: bool, shape: tuple[int, int]) -> Iterator[recordings.Writer]:
    ending = Path(name).suffix.lower()
    if ending != ".npy" and ending not in _TEXT_ENDINGS:
        with recordings.sample_writer(name, force) as write:
            yield write
        return
    with output.created(name, force) as stream:
        if ending in _TEXT_ENDINGS:
            stream.write(b"re,im\n")
            yield lambda symbols: np.savetxt(stream, symbols.reshape(-1, 1).view("f4"), "%.9g", ",")
        else:
            header = {"descr": "<c8", "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(stream, header)
            yield lambda symbols: stream.write(symbols.tobytes())


def _open_estimates(args: argparse.Namespace, equalizer: Equalizer, blocks: int) -> tables.Table:
    """The estimates as (1 or blocks, antennas, values)."""
    table, antennas = tables.open_rows(args.taps or args.response), equalizer._antennas
    rows, columns = table.view().shape
    width = equalizer._format.length
    if args.response and rows == 1 and columns % width == 0:
        # A stream of responses, as a file sink writes it.
        rows, columns = columns // width, width
    elif args.response and rows == width != columns:
        table, rows, columns = table.reshaped(np.transpose), columns, rows
    if rows not in (antennas, blocks * antennas):
        raise ValueError(
            f"{table.name}: expected {antennas} row(s), or {blocks * antennas} for the {blocks} "
            f"blocks, got {rows} of {columns} values"
        )
    return table.reshaped(lambda values: values.reshape(-1, antennas, columns))


def _responses(equalizer: Equalizer, estimates: NDArray[Any], are_taps: bool) -> NDArray[Any]:
    if not are_taps:
        return estimates
    longest = np.abs(estimates).max(axis=(0, 1))
    if overhang := equalizer._overhang([(0, 0, TAPS, longest)]):
        warnings.warn(overhang, stacklevel=1)
    return np.fft.fft(estimates, equalizer._waveform._bins)


def run(args: argparse.Namespace) -> int:
    stored = recordings.stored_waveform(args.recordings[0], args.format)
    waveform = arguments.make_waveform(arguments.waveform_fields(args, stored))
    length = waveform.samples_per_block
    recording = recordings.open_recordings(args.recordings, args.format, length)
    blocks, rest = divmod(recording.length, length)
    if not blocks:
        raise ValueError(f"the recording has {rest} samples, but one block takes {length}")
    if rest:
        warnings.warn(f"ignoring a trailing part-block of {rest} of {length} samples", stacklevel=1)
    equalizer = Equalizer(
        waveform,
        not args.biased,
        recording.antennas,
        args.constellation,
        args.iterations,
        receiver=args.receiver,
        response_format=args.response_format if args.response else "bins",
        max_taps=args.max_taps,
    )
    equalizer.set_channel(np.ones((recording.antennas, 1)), args.noise_variance)
    estimates = _open_estimates(args, equalizer, blocks)
    with tables.blaming(estimates.name), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        check = equalizer.set_channel if args.taps else equalizer.set_frequency_response
        check(estimates.view()[0], args.noise_variance)

    done = bad = 0
    with _symbol_writer(args.output, args.force, (blocks, waveform.symbols_per_block)) as write:
        for chunk in recording.chunks(max(1, _CHUNK_SAMPLES // length) * length, blocks * length):
            samples = chunk.reshape(recording.antennas, -1, length).swapaxes(0, 1)
            rows = estimates.view()
            rows = rows[done : done + len(samples)] if len(rows) > 1 else rows
            with tables.blaming(estimates.name):
                responses = _responses(equalizer, rows, bool(args.taps))
                responses = np.broadcast_to(responses, (len(samples), *responses.shape[1:]))
                symbols = equalizer.equalize(samples, responses)
            write(symbols)
            bad += np.count_nonzero(~np.isfinite(samples[..., waveform.cp_len :]).all(axis=(1, 2)))
            done += len(samples)
    if bad:
        warnings.warn(f"{bad} block(s) had non-finite samples and gave zeros", stacklevel=1)
    print(f"{blocks} blocks of {waveform.symbols_per_block} symbols written to {args.output}")
    return 0
