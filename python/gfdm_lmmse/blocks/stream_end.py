# SPDX-License-Identifier: GPL-3.0-or-later
"""Forwards to the new place."""

from .scheduler.stream_end import StreamEnd as StreamEnd
