# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames for the user's own symbols. The arithmetic is in lib/frames."""
