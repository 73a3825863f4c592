# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens recordings in whichever format they have."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Mapping
from typing import Any

from . import arrays, containers, meta_sink, npy, raw, sigmf_sets, tables, text, wav
from .columns import Hints
from .errors import Refusal, blaming
from .recording import Recording, side_by_side
from .source import Pipe, Source, ending, open_source, seekable, split_name
from .table import Table

_TABLE_ENDINGS = ("npy", "npz", "mat", "csv", "txt")


class RecordingFiles:
    """The files that the options of arguments.add_recording() name.

    They are read in two steps, as one may state the waveform by whose blocks another is laid out.
    """

    def __init__(self, args: argparse.Namespace) -> None:
        self._layout = args.sample_layout
        names = [split_name(name) for name in args.recordings]
        if [file for file, _ in names].count("-") > 1:
            raise ValueError("standard input holds one recording: use a FIFO for each antenna")
        # All are opened before any is read: a program may open all its FIFOs before it writes.
        sources = [open_source(sigmf_sets.resolve(file, args.format)) for file, _ in names]
        self._parts: list[tuple[str, Recording | Table]] = []
        for source, (_, inner) in zip(sources, names):
            name = source.name + f":{inner}" * bool(inner)
            with blaming(name):
                self._parts.append((name, _open(source, inner, args)))
        if self._layout and not any(isinstance(part, Table) for _, part in self._parts):
            raise ValueError("--sample-layout is for arrays, such as .npy and .mat files")

    @property
    def waveform(self) -> Mapping[str, Any]:
        """Waveform's arguments, as far as a file states them."""
        stated = (part.waveform for _, part in self._parts if isinstance(part, Recording))
        return next(filter(None, stated), {})

    def recording(self, block_length: int | None = None) -> Recording:
        """The antennas of all files as one recording."""
        recordings = []
        for name, part in self._parts:
            if isinstance(part, Table):
                with blaming(name):
                    part = arrays.open_recording(part, self._layout, block_length)
            recordings.append(part.described(name))
        return side_by_side(recordings)


def open_recordings(args: argparse.Namespace) -> Recording:
    return RecordingFiles(args).recording()


def _open(source: Source | Pipe, inner: str, args: argparse.Namespace) -> Recording | Table:
    source, kind = containers.unpacked(source)
    opened = _open_container(source, kind, inner, args.skip_checksum)
    if inner and isinstance(opened, Recording | None) and kind not in ("tar", "zip"):
        raise Refusal(f"this file holds one recording: leave out :{inner}")
    if opened is None:
        return raw.open_recording(source, args.format)
    if args.format:
        warnings.warn(f"{source.name} states its own format: ignoring --format", stacklevel=1)
    return opened


def _open_container(
    source: Source | Pipe, kind: str | None, inner: str, skip_checksum: bool
) -> Recording | Table | None:
    """None if the file is nothing but samples."""
    if kind is None and sigmf_sets.is_metadata(source.name):
        return sigmf_sets.open_in_folder(seekable(source), skip_checksum)
    if isinstance(source, Source) and (headers := meta_sink.detached_headers(source.name)):
        return meta_sink.open_recording(headers, source)
    if kind == "wav":
        return wav.open_recording(source)
    if kind is None and not (ending(source.name) in _TABLE_ENDINGS or text.is_text(source.head)):
        return None
    if kind is None and b'"core:' in source.head:
        raise Refusal("SigMF metadata must be a file that ends in .sigmf-meta, beside its samples")

    source = seekable(source)
    if kind == "meta sink":
        return meta_sink.open_recording(source)
    if kind == "tar":
        members = containers.tar_members(source)
    elif kind == "zip" and not npy.is_npz(archive := containers.open_zip(source)):
        members = containers.zip_members(archive)
    else:
        return tables.from_source(source, kind, inner, Hints())
    return sigmf_sets.open_in_archive(members, source.name, inner, skip_checksum)
