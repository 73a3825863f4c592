# SPDX-License-Identifier: GPL-3.0-or-later
"""The former name of formats.read_rows()."""

from .formats import read_rows as open_rows

__all__ = ["open_rows"]
