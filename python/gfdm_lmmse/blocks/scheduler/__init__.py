# SPDX-License-Identifier: GPL-3.0-or-later
"""All that leans on behaviour which GNU Radio does not document."""
