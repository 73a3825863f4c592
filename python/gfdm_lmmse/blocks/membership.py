# SPDX-License-Identifier: GPL-3.0-or-later
"""Forwards to the new place."""

from .scheduler.membership import kept_forever as kept_forever
