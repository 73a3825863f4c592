# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens recordings as the commands do, and writes files as other programs do."""

import argparse
import sys

import numpy as np
import pytest
from gnuradio.gfdm_lmmse.tools import arguments, formats

PROGRAM = [sys.executable, "-m", "gnuradio.gfdm_lmmse"]
# The readers and the commands, with a line at the end for the peak of their memory.
_MEASURED = """from gnuradio.gfdm_lmmse.tools.cli import main
assert not main()
print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"""
MEASURED_PROGRAM = [sys.executable, "-c", _MEASURED]


def opened(words):
    parser = argparse.ArgumentParser()
    arguments.add_recording(parser, "+")
    return formats.open_recordings(parser.parse_args(words.split()))


def samples_of(words):
    """(antennas, samples), read in chunks that fit no format's boundaries."""
    return np.hstack(list(opened(words).chunks(77)))


def integers(samples, dtype):
    """I and Q in turn, rounded to a type's full scale."""
    info = np.iinfo(dtype)
    parts = np.ascontiguousarray(samples, complex).view(float) * 2.0 ** (info.bits - 1)
    return np.round(parts + (info.min == 0) * 2.0 ** (info.bits - 1)).astype(dtype)


def save_matlab_73(name, **variables):
    """Axes are reversed, complex numbers are records, and a dict is a struct."""
    h5py = pytest.importorskip("h5py", reason="scripts/test installs h5py")

    def store(group, key, value):
        if isinstance(value, dict):
            node, kind = group.create_group(key), "struct"
            for field, inner in value.items():
                store(node, field, inner)
        elif isinstance(value, str):
            node, kind = (
                group.create_dataset(key, data=[[ord(c)] for c in value], dtype="u2"),
                "char",
            )
        else:
            data = np.ascontiguousarray(np.atleast_2d(value).T) * 1.0
            if np.iscomplexobj(data):
                data = data.astype(complex).view([("real", "f8"), ("imag", "f8")])
            node, kind = group.create_dataset(key, data=data, compression="gzip"), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(name, "w", userblock_size=512) as file:
        for key, value in variables.items():
            store(file, key, value)
    with open(name, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
