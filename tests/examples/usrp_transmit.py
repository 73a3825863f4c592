# SPDX-License-Identifier: GPL-3.0-or-later
from examples.usrp_transceiver import check as check
