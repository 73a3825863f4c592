# SPDX-License-Identifier: GPL-3.0-or-later
"""python3 -m gnuradio.gfdm_lmmse is the command gfdm-lmmse."""

import sys

from .tools.cli import main

sys.exit(main())
