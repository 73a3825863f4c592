# SPDX-License-Identifier: GPL-3.0-or-later
"""Bytes to bursts and back. The arithmetic is in lib/link, the format in docs/link.md."""
