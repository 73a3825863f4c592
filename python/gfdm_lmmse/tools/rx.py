# SPDX-License-Identifier: GPL-3.0-or-later
"""Decode packets from a recording or a USRP."""

from __future__ import annotations

import argparse
import contextlib
import sys
from collections.abc import Generator

from .. import _checks
from .._checks import ComplexArray
from .._waveform import Waveform
from ..link.decoder import BurstDecoder, Packet
from . import arguments, formats, optional, output, plots, radio_options

_CHUNK_SAMPLES = 1 << 18
_PREVIEW_BYTES = 24


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_recording(parser, "*")
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help="write the payloads, one after the other")
    add("--plot", metavar="FILE", help="draw spectrum, channel, constellation: .png, .pdf or .svg")
    arguments.add_force(parser)
    add("-q", "--quiet", action="store_true", help="print the totals only")
    add("--iterations", type=int, default=2, help="passes of soft cancellation (default 2)")
    add("--antennas", type=int, default=1, help="the USRP's receive channels to use (default 1)")
    add("--duration", type=float, metavar="S", help="how long to listen (default: until Ctrl-C)")
    radio_options.add_radio(parser, gain=20)
    defaults = arguments.typical_defaults(arguments.LINK_ROLLOFF)
    arguments.add_waveform(parser, f"SigMF from `tx` needs none of these. {defaults}")


def _describe(packet: Packet) -> str:
    time = ""
    if packet.rx_time:
        time = f"  time {packet.rx_time[0]}.{min(round(packet.rx_time[1] * 1e9), 10**9 - 1):09d}"
    preview = repr(packet.payload[:_PREVIEW_BYTES])[1:] + "..." * (
        len(packet.payload) > _PREVIEW_BYTES
    )
    return (
        f"sample {packet.sample_index}{time}  {packet.modulation} {packet.code}  "
        f"SNR {packet.snr_db:.1f} dB  EVM {packet.evm:.1%}  offset {packet.carrier_offset:+.3f}  "
        f"{len(packet.payload)} bytes {preview}"
    )


def _open_source(
    args: argparse.Namespace,
) -> tuple[Waveform, BurstDecoder, Generator[ComplexArray, None, None]]:
    if bool(args.recordings) == (args.usrp is not None):
        raise ValueError("give either a recording or --usrp ADDRESS")
    recording = formats.open_recordings(args) if args.recordings else None
    stored = recording.waveform if recording else None
    waveform = arguments.make_waveform(
        arguments.waveform_fields(args, stored, arguments.LINK_ROLLOFF)
    )
    decoder = BurstDecoder(
        waveform,
        recording.antennas if recording else args.antennas,
        args.iterations,
        sample_rate=args.rate or (recording.sample_rate if recording else None),
        keep_symbols=bool(args.plot),
    )
    clock = decoder._receiver.clock
    if recording:
        for index, time in recording.times:
            clock.mark(index, time)
        return waveform, decoder, recording.chunks(_CHUNK_SAMPLES)
    radio = radio_options.make_radio(args)
    seconds = None if args.duration is None else _checks.real("--duration", args.duration, 0)
    from ..blocks import usrp

    return waveform, decoder, usrp.receive(radio, args.antennas, clock, seconds)


def run(args: argparse.Namespace) -> int:
    waveform, decoder, chunks = _open_source(args)
    overview = plots.Overview(waveform)
    with contextlib.ExitStack() as stack:
        payloads = args.output and stack.enter_context(output.created(args.output, args.force))
        figure = args.plot and stack.enter_context(plots.figure(args.plot, args.force, (12, 4)))
        stack.enter_context(contextlib.closing(chunks))

        def deliver(packets: list[Packet]) -> None:
            for packet in packets:
                if payloads:
                    payloads.write(packet.payload)
                if figure:
                    overview.add_packet(packet)
            if packets and not args.quiet:
                optional.load("tqdm").tqdm.write("\n".join(map(_describe, packets)))
                sys.stdout.flush()

        try:
            for chunk in chunks:
                if figure:
                    overview.add_samples(chunk)
                deliver(decoder.decode(chunk))
        except KeyboardInterrupt:
            # That is how listening ends. For a recording, the output would be incomplete.
            if args.recordings:
                raise
        deliver(decoder.flush())
        if figure:
            overview.draw(figure)
    counters = decoder.counters()
    print(", ".join(f"{counters[name]} {name.replace('_', ' ')}" for name in sorted(counters)))
    return 0
