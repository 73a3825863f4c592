# SPDX-License-Identifier: GPL-3.0-or-later
"""Forwards to the new place."""

from .scheduler.inbox import Inbox as Inbox
