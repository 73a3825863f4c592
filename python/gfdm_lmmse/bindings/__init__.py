# SPDX-License-Identifier: GPL-3.0-or-later
"""The compiled kernels. Private: use the classes of the package instead."""
