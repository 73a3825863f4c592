# SPDX-License-Identifier: GPL-3.0-or-later
"""The files that the commands read and write.

A file is read only if every part of it is accounted for. Otherwise it is refused, with the cause
and the option that settles it. Each format has a module, and `recordings` and `tables` pick one.
"""

from .recording import Recording
from .recordings import RecordingFiles, open_recordings
from .tables import read_rows, read_vector
from .writers import Writer, sample_writer, symbol_writer, written_files

__all__ = [
    "Recording",
    "RecordingFiles",
    "Writer",
    "open_recordings",
    "read_rows",
    "read_vector",
    "sample_writer",
    "symbol_writer",
    "written_files",
]
