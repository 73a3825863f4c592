# SPDX-License-Identifier: GPL-3.0-or-later
"""The files that the commands read and write."""

from __future__ import annotations

import argparse

from .. import recordings
from ..recordings import sample_writer as sample_writer


def open_recordings(args: argparse.Namespace) -> recordings.Recording:
    """The recording that the options of arguments.add_recording() name."""
    return recordings.open_recordings(args.recordings, args.format)
