# SPDX-License-Identifier: GPL-3.0-or-later
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Samples: TypeAlias = NDArray[np.complex64]
_Floats: TypeAlias = NDArray[np.float32]
_Change: TypeAlias = tuple[int, int, int, Any]

VERSION: str
MAX_ANTENNAS: int
MAX_BLOCK_LENGTH: int
MAX_CONSTELLATION_POINTS: int
MAX_ITERATIONS: int
MAX_ESTIMATED_TAPS: int
MAX_LDPC_BITS: int
MAX_LDPC_LENGTH: int
MAX_PAYLOAD: int
MAX_PREAMBLE_LENGTH: int
MAX_THREADS: int
MAX_STREAMS: int
NOISE_VARIANCE: int
RESPONSE: int
TAPS: int

def estimate_channel(
    received: _Samples, sent: _Samples, taps: int, /
) -> list[tuple[_Samples, float]]: ...
def gray_qam(bits: int, /) -> _Samples: ...
def select_simd_target(name: str, /) -> None: ...
def simd_target() -> str: ...
def simd_targets() -> list[str]: ...

class Waveform:
    def __init__(
        self,
        *,
        subcarriers: int,
        subsymbols: int,
        spectrum: NDArray[np.complex128],
        active: Sequence[int],
        cp_len: int,
        by_subcarrier: bool,
        cs_len: int,
        ramp: Sequence[float],
        active_subsymbols: Sequence[int],
        oqam: int,
        interpolation: int,
    ) -> None: ...
    def plain(self) -> bool: ...
    def sinr_per_block(self) -> int: ...

class Modulator:
    def __init__(self, waveform: Waveform, /) -> None: ...
    def modulate(self, symbols: _Samples, samples: _Samples, /) -> int: ...

class Equalizer:
    bits_per_symbol: int
    def __init__(
        self,
        waveform: Waveform,
        *,
        unbiased: bool,
        antennas: int,
        streams: int,
        points: Sequence[complex],
        iterations: int,
        solver: int,
        receiver: int,
    ) -> None: ...
    def change(self, changes: list[_Change], /) -> None: ...
    def channel(self) -> list[tuple[_Samples, float]]: ...
    def equalize(
        self,
        samples: list[_Samples],
        estimates: list[_Samples],
        estimated: int,
        changes: list[_Change],
        strict: bool,
        symbols: _Samples,
        sinr: _Floats | None,
        soft_bits: _Floats | None,
        scale: float,
        clip: float,
        priors: _Floats | None,
        /,
    ) -> tuple[int, list[str]]: ...
    def equalize_ready(self, samples: object, responses: object, symbols: object, /) -> bool: ...
    def filter_updates(self) -> int: ...
    def set_iterations(self, iterations: int, /) -> None: ...
    def solver(self) -> int: ...
    def sinr(self) -> _Floats: ...
    def zak_coefficients(self) -> _Samples: ...

class Ldpc:
    base_graph: int
    lifting_size: int
    def __init__(self, k: int, n: int, bits_per_symbol: int, base_graph: int, /) -> None: ...
    def encode(self, bits: NDArray[np.uint8], sent: NDArray[np.uint8], /) -> None: ...
    def decode(
        self, llr: _Floats, iterations: int, bits: NDArray[np.uint8], ok: NDArray[np.bool_], /
    ) -> None: ...
    def extrinsic(self, llr: _Floats, iterations: int, result: _Floats, /) -> None: ...

class BurstEncoder:
    def __init__(self, waveform: Waveform, /) -> None: ...
    def encode(
        self, payload: bytes, modulation: int, code: int, streams: int, amplitude: float, /
    ) -> _Samples: ...

class LinkReceiver:
    def __init__(
        self, waveform: Waveform, antennas: int, iterations: int, threads: int, /
    ) -> None: ...
    def counters(self) -> dict[str, int]: ...
    def flush(self, detail: int, /) -> list[tuple[Any, ...]]: ...
    def push(self, streams: Sequence[_Samples], detail: int, /) -> list[tuple[Any, ...]]: ...

class FrameFormat:
    def __init__(
        self,
        waveform: Waveform,
        blocks: int,
        preamble: Sequence[complex] | None,
        gap: int,
        streams: int,
        /,
    ) -> None: ...
    def default_offset(self) -> float: ...
    def delay(self, stream: int, /) -> int: ...
    def preamble(self, stream: int, /) -> _Samples: ...
    def training(self) -> _Samples: ...

class FrameSynchronizer:
    def __init__(
        self, frame: FrameFormat, antennas: int, points: Sequence[complex], max_offset: float, /
    ) -> None: ...
    def counters(self) -> dict[str, int]: ...
    def flush(self) -> list[tuple[Any, ...]]: ...
    def push(self, streams: Sequence[_Samples], /) -> list[tuple[Any, ...]]: ...

class Framer:
    def __init__(self, waveform: Waveform, /) -> None: ...
    def blocks(self, length: int, modulation: int, code: int, streams: int, /) -> int: ...
    def frame(self, payload: bytes, modulation: int, code: int, streams: int, /) -> _Samples: ...
    def deframe(
        self,
        length: int,
        modulation: int,
        code: int,
        streams: int,
        symbols: NDArray[Any],
        sinr: NDArray[Any],
        /,
    ) -> tuple[bytes, float] | None: ...

def set_repeatable_plans(on: bool, /) -> bool: ...
def fill_noise(
    key: Sequence[int], first_block: int, deviations: NDArray[Any], outputs: list[_Samples], /
) -> None: ...
def fill_symbols(
    key: Sequence[int], first_block: int, points: _Samples, output: _Samples, /
) -> None: ...
def tap_responses(taps: NDArray[Any], bins: int, /) -> _Samples: ...
def path_responses(gains: NDArray[Any], conjugates: _Samples, /) -> _Samples: ...
def add_convolved(
    inputs: list[_Samples], channels: NDArray[Any], taps: bool, outputs: list[_Samples], /
) -> None: ...

class Scorer:
    def __init__(self, points: Sequence[complex], /) -> None: ...
    def score(self, sent: _Samples, received: _Samples, bits: bool, /) -> NDArray[np.float64]: ...
