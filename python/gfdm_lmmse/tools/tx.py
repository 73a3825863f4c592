# SPDX-License-Identifier: GPL-3.0-or-later
"""Send a file or packets as bursts, to a recording or a USRP."""

from __future__ import annotations

import argparse
import contextlib
import itertools
import os
import sys
from collections.abc import Iterator
from typing import IO

import numpy as np

from .. import _checks
from ..bindings._kernels import MAX_PAYLOAD, MAX_STREAMS
from ..link.encoder import BurstEncoder
from ..link.format import CODES
from ..link.pieces import DEFAULT_PACKET_SIZE, Cutter
from . import arguments, formats, optional, output, radio_options

_PACKET_SIZE = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("--file", help="send this file in numbered pieces, for `rx --file`; - is standard input")
    add("--text", help="send this text")
    add("-i", "--input", metavar="FILE", help="send these bytes as they come, without numbers")
    add("--count", type=int, default=10, help="send so many numbered test packets (default 10)")
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help="write SigMF; an archive as .sigmf; raw as .cf32")
    arguments.add_force(parser)
    add("--passes", type=int, help="send all pieces of --file so many times (default 1)")
    add(
        "--packet-size",
        type=int,
        metavar="BYTES",
        help=f"up to {MAX_PAYLOAD} (default {_PACKET_SIZE}, and {DEFAULT_PACKET_SIZE} with --file)",
    )
    add("--modulation", default="qpsk", help="bpsk, qpsk (default), 16qam or 64qam")
    add("--code", default="1/2", help=f"{', '.join(CODES)} (default 1/2)")
    add(
        "--streams",
        type=int,
        default=1,
        help=f"1 (default) to {MAX_STREAMS}, each from its own antenna",
    )
    add("--amplitude", type=float, default=0.9, help="the limit of I and Q, up to 1 (default 0.9)")
    add("--padding", type=int, default=256, metavar="SAMPLES", help="on either side (default 256)")
    add(
        "--interval",
        type=float,
        default=0.05,
        metavar="S",
        help="from burst to burst on a USRP (default 0.05); with 0, as fast as it takes them",
    )
    add("--timed", action="store_true", help="keep that interval by the USRP's own clock")
    radio_options.add_radio(parser, gain=0)
    arguments.add_waveform(parser, arguments.typical_defaults(arguments.LINK_ROLLOFF))


def _opened(name: str) -> contextlib.AbstractContextManager[IO[bytes]]:
    output.reading(0 if name == "-" else name)
    return contextlib.nullcontext(sys.stdin.buffer) if name == "-" else open(name, "rb")


def _pieces(name: str, size: int) -> Iterator[bytes]:
    with _opened(name) as stream:
        yield from iter(lambda: stream.read(size), b"")


def _numbered(args: argparse.Namespace) -> Iterator[bytes]:
    size = DEFAULT_PACKET_SIZE if args.packet_size is None else args.packet_size
    with _opened(args.file) as stream:
        yield from Cutter(stream, args.file, size, 1 if args.passes is None else args.passes)


def _payloads(args: argparse.Namespace) -> Iterator[bytes]:
    """The input is opened and checked before this returns."""
    if args.passes is not None and args.file is None:
        raise ValueError("--passes needs --file: a receiver would take other packets for new ones")
    size = _PACKET_SIZE if args.packet_size is None else args.packet_size
    payloads: Iterator[bytes]
    if args.file is not None:
        payloads = _numbered(args)
    elif not 1 <= size <= MAX_PAYLOAD:
        raise ValueError(f"--packet-size must be from 1 to {MAX_PAYLOAD}, got {size}")
    elif args.text is not None:
        text = os.fsencode(args.text)
        payloads = (text[start : start + size] for start in range(0, len(text), size))
    elif args.input is not None:
        payloads = _pieces(args.input, size)
    else:
        count, rng = _checks.integer("--count", args.count, 1), np.random.default_rng(0)
        payloads = ((b"packet %d " % n + rng.bytes(size))[:size] for n in range(count))
    first = next(payloads, None)
    if first is None:
        raise ValueError("there is nothing to send: the input is empty")
    return itertools.chain([first], payloads)


def run(args: argparse.Namespace) -> int:
    if (args.output is None) == (args.usrp is None):
        raise ValueError("give either --output FILE or --usrp ADDRESS")
    fields = arguments.waveform_fields(args, rolloff=arguments.LINK_ROLLOFF)
    oversampling = radio_options.oversampling(args)
    encoder = BurstEncoder(
        arguments.make_waveform(fields),
        args.modulation,
        args.code,
        amplitude=args.amplitude,
        pad_before=args.padding,
        pad_after=args.padding,
        oversampling=oversampling,
        streams=args.streams,
    )
    bursts = map(encoder.encode, _payloads(args))
    if args.output is None:
        radio = radio_options.make_radio(args)
        interval = _checks.real("--interval", args.interval, 0, 3600)
        from ..blocks import usrp

        sent = usrp.transmit(radio, bursts, interval, args.timed, encoder.streams)
    else:
        facts = fields, radio_options.sample_rate(args), args.frequency, oversampling
        writer, sent = formats.sample_writer(args.output, args.force, *facts, encoder.streams), 0
        with writer as write, optional.progress_bar(None, " packets") as bar:
            for burst in bursts:
                write(burst)
                bar.update()
                sent += 1
    place = formats.written_files(args.output) if args.output else "the USRP"
    output.report(f"{sent} packet(s) sent to {place}")
    return 0
