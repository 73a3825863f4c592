# SPDX-License-Identifier: GPL-3.0-or-later
"""Decode a file or packets from a recording or a USRP."""

from __future__ import annotations

import argparse
import contextlib
import sys
import warnings
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, replace

from .. import _checks
from .._checks import ComplexArray
from ..link.advice import Adviser
from ..link.clock import SampleClock
from ..link.decoder import BurstDecoder, Packet
from ..link.front_end import FrontEnd
from . import arguments, formats, optional, payloads, plots, radio_options

_CHUNK_SAMPLES = 1 << 18
_PREVIEW_BYTES = 24
_TOTALS = ("crc_failures", "detections", "header_failures", "packets", "truncated")
_NOTHING_DETECTED = (
    "no burst was detected: check that the waveform is the transmitter's, give --oversampling if "
    "the sample rate is higher than the waveform's and --frequency-offset if the signal is off "
    "centre, and try more gain. --plot shows the spectrum"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_recording(parser, "*")
    add = parser.add_argument
    add("--file", help="write the file that `tx --file` sent, if all of it arrives")
    add(
        "-o", "--output", metavar="FILE", help="write the payloads that arrive, one after the other"
    )
    add("--plot", metavar="FILE", help="draw spectrum, channel, constellation: .png, .pdf or .svg")
    arguments.add_force(parser)
    add("-q", "--quiet", action="store_true", help="print the totals only")
    add("--iterations", type=int, default=2, help="passes of soft cancellation (default 2)")
    add("--antennas", type=int, help="the USRP's receive channels to use (default 1)")
    add("--duration", type=float, metavar="S", help="how long to listen (default: until Ctrl-C)")
    add(
        "--frequency-offset",
        type=float,
        default=0.0,
        metavar="HZ",
        help="how far above the centre the signal lies (default 0)",
    )
    radio_options.add_radio(parser, gain=20)
    defaults = arguments.typical_defaults(arguments.LINK_ROLLOFF)
    arguments.add_waveform(parser, f"SigMF from `tx` needs none of these. {defaults}")


def _preview(payload: bytes) -> str:
    if piece := payloads.as_piece(payload):
        return f"piece {piece.number} of a file of {piece.file.pieces(piece.size)}"
    return repr(payload[:_PREVIEW_BYTES])[1:] + "..." * (len(payload) > _PREVIEW_BYTES)


def _describe(packet: Packet) -> str:
    time = ""
    if packet.rx_time:
        time = f"  time {packet.rx_time[0]}.{min(round(packet.rx_time[1] * 1e9), 10**9 - 1):09d}"
    streams = f"{packet.streams} streams  " * (packet.streams > 1)
    return (
        f"sample {packet.sample_index}{time}  {packet.modulation} {packet.code}  {streams}"
        f"SNR {packet.snr_db:.1f} dB  EVM {packet.evm:.1%}  offset {packet.carrier_offset:+.3f}  "
        f"{len(packet.payload)} bytes {_preview(packet.payload)}"
    )


@dataclass(frozen=True)
class _Source:
    chunks: Generator[ComplexArray, None, None]
    antennas: int
    sample_rate: float | None
    locate: Callable[[Packet], Packet]
    """Gives a packet the source's own index and time."""
    live: bool
    """Ctrl-C is how listening ends. For a file, the output would be incomplete."""
    waveform: Mapping[str, object] | None = None
    oversampling: float = 1


def _open_recording(args: argparse.Namespace) -> _Source:
    recording = formats.open_recordings(args)
    if args.antennas not in (None, recording.antennas):
        warnings.warn(
            f"--antennas is for a USRP, and what was read has {recording.antennas}: "
            "give a recording for each antenna, or one with a channel for each",
            stacklevel=1,
        )
    rate = args.rate or recording.sample_rate

    def locate(packet: Packet) -> Packet:
        index, time = (
            recording.index_of(packet.sample_index),
            recording.time_of(packet.sample_index, rate),
        )
        return replace(packet, sample_index=index, rx_time=time)

    chunks, live = recording.chunks(_CHUNK_SAMPLES), recording.length is None
    stored = recording.waveform, recording.oversampling
    return _Source(chunks, recording.antennas, rate, locate, live, *stored)


def _open_radio(args: argparse.Namespace) -> _Source:
    """The device is not touched before the first chunk is asked for."""
    radio, clock = radio_options.make_radio(args), SampleClock(None)
    seconds = None if args.duration is None else _checks.real("--duration", args.duration, 0)
    from ..blocks import usrp

    def locate(packet: Packet) -> Packet:
        return replace(packet, rx_time=clock.time_of(packet.sample_index))

    antennas = 1 if args.antennas is None else args.antennas
    chunks = usrp.receive(radio, antennas, clock, seconds)
    return _Source(chunks, antennas, radio.sample_rate, locate, True)


def _totals(counters: Mapping[str, int]) -> str:
    names = [*_TOTALS, *sorted(name for name, n in counters.items() if n and name not in _TOTALS)]
    return ", ".join(f"{counters[name]} {name.replace('_', ' ')}" for name in names)


def run(args: argparse.Namespace) -> int:
    if bool(args.recordings) == (args.usrp is not None):
        raise ValueError("give either a recording or --usrp ADDRESS")
    source = _open_recording(args) if args.recordings else _open_radio(args)
    fields = arguments.waveform_fields(args, source.waveform, arguments.LINK_ROLLOFF)
    waveform = arguments.make_waveform(fields)
    if args.frequency_offset and source.sample_rate is None:
        raise ValueError("--frequency-offset needs --rate, since the recording does not state it")
    oversampling = radio_options.oversampling(args, source.oversampling)
    decoder = BurstDecoder(
        waveform,
        source.antennas,
        args.iterations,
        sample_rate=source.sample_rate,
        keep_symbols=bool(args.plot),
        oversampling=oversampling,
        frequency_offset=args.frequency_offset,
    )
    findings = decoder._findings
    if known := arguments.contradiction(fields, source.waveform):
        findings.append(known)  # so that no guess follows it
    overview, adviser = plots.Overview(waveform), Adviser(findings)
    plotted = FrontEnd(waveform, 1, source.sample_rate, oversampling, args.frequency_offset)
    with contextlib.ExitStack() as stack:
        file = plain = None
        if args.file is not None:
            # Entered first, so that the other outputs are kept when the file is not whole.
            file = stack.enter_context(payloads.whole_file(args.file, args.force))
        if args.output is not None:
            plain = stack.enter_context(payloads.in_a_row(args.output, args.force, decoder))
        figure = args.plot and stack.enter_context(plots.figure(args.plot, args.force, (12, 4)))
        stack.enter_context(contextlib.closing(source.chunks))

        def deliver(packets: list[Packet], ended: bool = False) -> None:
            if plain or not args.quiet:
                packets = [source.locate(packet) for packet in packets]
            for packet in packets:
                if file:
                    payloads.offer(file, packet)
                if plain:
                    plain(packet)
                if figure and packet.response is not None:
                    # One curve for each pair of an antenna and a stream.
                    rows = packet.response.reshape(-1, waveform._bins)
                    overview.add_packet(replace(packet, response=rows))
            if packets and not args.quiet:
                optional.print_line("\n".join(map(_describe, packets)))
                sys.stdout.flush()
            for text in adviser.news(decoder.counters(), ended):
                warnings.warn(text, stacklevel=1)

        try:
            for chunk in source.chunks:
                if figure:
                    overview.add_samples(plotted.push([chunk[0]])[0][None])
                deliver(decoder.decode(chunk))
                if source.live and file and file.whole:
                    break
            else:
                deliver(decoder.flush(), ended=True)
        except KeyboardInterrupt:
            if not source.live:
                raise
            deliver(decoder.flush(), ended=True)
        if figure:
            overview.draw(figure)
        if not decoder.counters()["detections"] and not findings:
            warnings.warn(_NOTHING_DETECTED, stacklevel=1)
        print(_totals(decoder.counters()))
    return 0
