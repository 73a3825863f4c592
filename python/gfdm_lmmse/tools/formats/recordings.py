# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens recordings in whichever format they have."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _checks
from ...bindings._kernels import MAX_ANTENNAS
from . import columns, containers, meta_sink, npy, raw, sigmf, sigmf_sets, tables, text, wav
from .errors import Refusal, blaming, warn
from .recording import Recording, joined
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
            with blaming(name):
                if isinstance(part, Table):
                    part = _from_array(part, self._layout, block_length)
                _checks.integer("its antennas", part.antennas, 1, MAX_ANTENNAS)
            recordings.append(part.described(name))
        return joined(recordings)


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
        warn(f"{source.name} states its own format: ignoring --format")
    return opened


def _open_container(
    source: Source | Pipe, kind: str | None, inner: str, skip_checksum: bool
) -> Recording | Table | None:
    """None if the file is nothing but samples."""
    if kind is None and source.name.lower().endswith((sigmf.META, sigmf.COLLECTION)):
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
        return tables.from_source(source, kind, inner, columns.Hints())
    return sigmf_sets.open_in_archive(members, source.name, inner, skip_checksum)


def _from_array(table: Table, layout: str | None, block_length: int | None) -> Recording:
    """Without a `layout`, a matrix holds blocks if they have a length, and antennas if not."""
    values = table.view()
    if values.dtype.kind != "c":
        raise Refusal(f"expected a complex vector or matrix, got {values.dtype} {values.shape}")
    if table.index is not None and not columns.even_step(table.index):
        tables.refuse_odd_index(table)
    if not layout:
        layout = _likely_layout(table, block_length)
        if "antennas" in layout:
            frames = layout.replace("antennas", "blocks")
            table = table.noting(f"for consecutive frames instead give --sample-layout {frames}")
        elif "blocks" in layout:
            table = table.noting(f"taken as --sample-layout {layout}")
    if values.size == 1:
        table = table.reshaped(np.ravel)
    table = table.arranged("--sample-layout", layout, ("antennas", "blocks", "samples"))
    antennas, blocks, width = table.view().shape

    def read(start: int, count: int) -> NDArray[Any]:
        block, first = divmod(start, width)
        if first or count < width:
            part = table.view()[:, block : block + 1, first : first + count]
        else:
            part = table.view()[:, block : block + count // width]
        return part.reshape(antennas, part.size // antennas)

    details = f"{table.details}, {values.dtype.name}"
    return Recording(read, blocks * width, details, antennas, table.sample_rate)


def _likely_layout(table: Table, block_length: int | None) -> str:
    shape = tuple(size for size in table.view().shape if size > 1)
    if len(shape) < 2:
        return "samples"
    if len(shape) > 2:
        cause, example = "has more than two axes", "blocks,antennas,samples"
    elif block_length is None:
        if min(shape) <= MAX_ANTENNAS:
            return "antennas,samples" if shape[0] <= shape[1] else "samples,antennas"
        cause, example = f"has no side of up to {MAX_ANTENNAS} antennas", "samples,blocks"
    elif block_length not in shape:
        cause, example = f"has no side of a block's {block_length} samples", "antennas,samples"
    elif shape[0] == shape[1] and table.column_major:
        cause, example = "may have its blocks as rows or as columns", "samples,blocks"
    else:
        return "blocks,samples" if shape[1] == block_length else "samples,blocks"
    raise Refusal(f"the shape {shape} {cause}: name the axes, as in --sample-layout {example}")
