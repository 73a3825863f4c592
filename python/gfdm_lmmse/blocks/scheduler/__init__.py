# SPDX-License-Identifier: GPL-3.0-or-later
"""All that leans on behaviour which GNU Radio or Python does not document.

Each module says why it has to, and what happens once that behaviour is gone. None of them changes
a block that is not ours.
"""
