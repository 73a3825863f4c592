# SPDX-License-Identifier: GPL-3.0-or-later
"""The time and memory that reading the largest text file takes, in the usual spellings."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from pathlib import Path

from timing import noise, table

_BYTES = 63 << 20
_SPELLINGS = {
    "two columns in full precision": "{:.17g},{:.17g}\n",
    "two columns with three decimals": "{:.3f},{:.3f}\n",
    "as numpy.savetxt writes": " ({:.18e}{:+.18e}j)\n",
    "as MATLAB writes": "{:.5g}{:+.5g}i\n",
    "the same in one line": "{:.5g}{:+.5g}i,",
    "pairs in brackets": "[{:.17g}, {:.17g}]\n",
    "as C++ writes": "({:.6g},{:.6g})\n",
}
# In a process of its own, whose start counts.
_READ = """import sys, time
from gnuradio.gfdm_lmmse.tools.formats import columns, tables
count = tables.open_table(sys.argv[1], columns.Hints()).view().size
peak = open('/proc/self/status').read().split('VmHWM:')[1].split()[0]
print(count, round(time.process_time(), 1), int(peak) * 1024 // 10**6)"""


def _measure(spelling: str) -> list[str]:
    text = "".join(spelling.format(tap.real, tap.imag) for tap in noise(3000).tolist())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "taps.txt")
        path.write_text(text * (_BYTES // len(text)))
        return subprocess.check_output([sys.executable, "-c", _READ, path], text=True).split()


def run() -> None:
    table(
        "Reading 63 MiB of text",
        ["spelling", "values", "CPU seconds", "peak MB"],
        ([name, *_measure(spelling)] for name, spelling in _SPELLINGS.items()),
    )
