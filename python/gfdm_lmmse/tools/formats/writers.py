# SPDX-License-Identifier: GPL-3.0-or-later
"""Output files for samples and symbols, chosen by their ending."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from .. import output
from . import npy, raw, sigmf_writer
from .sigmf_writer import Writer

_TEXT_ENDINGS = ("txt", "csv")
_ONLY_READ = ("npy", "npz", "mat", "h5", "wav", "sigmf-collection")


def _ending(name: str) -> str:
    return Path(name).suffix[1:].lower()


def written_files(name: str) -> str:
    """What an output of this name is called on the disk."""
    if raw.named_type(_ending(name)) or _ending(name) in ("npy", *_TEXT_ENDINGS):
        return name
    return " and ".join(sigmf_writer.paths(name))


@contextlib.contextmanager
def sample_writer(
    name: str,
    force: bool,
    waveform: Mapping[str, Any] | None = None,
    sample_rate: float | None = None,
    frequency: float | None = None,
    oversampling: float = 1,
    channels: int = 1,
) -> Iterator[Writer]:
    """Writes (channels, samples), as raw cf32 if the name ends so, and as SigMF otherwise."""
    sample_type = raw.named_type(_ending(name))
    if sample_type == raw.SampleType("f", 32):
        if channels > 1:
            raise ValueError(
                f"{name}: raw samples cannot state that they have {channels} channels: leave out "
                "the ending, to write SigMF"
            )
        with output.created(name, force) as stream:
            yield lambda samples: stream.write(samples.tobytes())
    elif sample_type or name == "-" or _ending(name) in (*_TEXT_ENDINGS, *_ONLY_READ):
        raise ValueError(f"{name}: the output is SigMF, or raw with the ending .cf32")
    else:
        facts = waveform, sample_rate, frequency, oversampling, channels
        with sigmf_writer.writer(name, force, *facts) as write:
            yield write


@contextlib.contextmanager
def symbol_writer(
    name: str, force: bool, blocks: int | None, shape: tuple[int, ...]
) -> Iterator[Writer]:
    """Also writes text, and .npy with a `shape` for each block."""
    if _ending(name) == "npy":
        with output.created(name, force) as stream, npy.writer(stream, blocks, shape) as write:
            yield write
    elif _ending(name) in _TEXT_ENDINGS:
        with output.created(name, force) as stream:
            stream.write(b"re,im\n")
            yield lambda symbols: stream.write(
                b"%.9g,%.9g\n" * symbols.size % tuple(symbols.ravel().view("f4").tolist())
            )
    else:
        with sample_writer(name, force) as write:
            yield write
