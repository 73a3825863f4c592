# SPDX-License-Identifier: GPL-3.0-or-later
"""What a receiver's counters mean, in words for its user."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

_FAILURES_IN_A_ROW = 5

# What was seen, what to check unless a packet has got through, and what to try.
_FAILURES = {
    "header_failures": (
        "a bad header",
        "the same subcarriers, active subcarriers, prefix and sample rate",
        "more gain, or more padding before the burst, in which the amplifier settles",
    ),
    "crc_failures": (
        "a good header but a bad payload",
        "the same subsymbols, prefix, active subcarriers, pulse and roll-off",
        "a lower modulation, the code ldpc 1/2, shorter packets, or another gain",
    ),
    "truncated": (
        "their end missing",
        "the same subsymbols and prefix",
        "a lower sample rate, against overflows and underflows, or more padding after the burst",
    ),
}
_SIGHTINGS = {
    "too_few_antennas": "{} burst(s) had more streams than this receiver has antennas, and cannot "
    "be decoded: receive with an antenna for each stream, or send fewer streams",
    "inverted": "the spectrum is inverted, and was turned back: I and Q are swapped, or a mixer "
    "mirrors the band. Nothing is lost here, but other receivers may need the swap undone",
    "clipped": "the input clips in {} burst(s), which costs packets at 16-QAM and above first: "
    "lower the receive gain, or the transmitter's gain or amplitude",
    "clipped_samples": "the input clips in {} sample(s), which costs packets at 16-QAM and above "
    "first: lower the receive gain, or the transmitter's gain or amplitude",
    "tones": "{} steady tone(s) found and removed: if packets are lost, move the signal away from "
    "them with another frequency or LO offset",
}


def failures(counters: Mapping[str, int]) -> dict[str, int]:
    """The bursts that were detected and gave no packet, by their cause."""
    return {name: counters.get(name, 0) for name in _FAILURES}


class Adviser:
    """Tells of each sighting once, and of failures once until a packet gets through again.

    `findings` is a receiver's list of what it knows to be wrong, which may grow at any time.
    They explain the failures better than a guess would.
    """

    def __init__(self, findings: Sequence[str] = ()) -> None:
        self._findings = findings
        self._told: set[str] = set()
        self._at_last_packet: Mapping[str, int] = {}

    def news(self, counters: Mapping[str, int], ended: bool = False) -> list[str]:
        """What is worth saying now. A stream that has `ended` without a packet always is."""
        found = {
            name: text.format(counters[name])
            for name, text in _SIGHTINGS.items()
            if counters.get(name)
        }
        found.update((text, text) for text in self._findings)
        if "clipped_samples" in found:
            found["clipped"] = found.pop("clipped_samples")
        packets = counters.get("packets", 0)
        if packets > self._at_last_packet.get("packets", 0):
            self._at_last_packet = counters
            self._told.discard("failures")
        before = failures(self._at_last_packet)
        failed = {name: n - before[name] for name, n in failures(counters).items()}
        enough = 1 if ended and not packets else _FAILURES_IN_A_ROW
        if sum(failed.values()) >= enough and not self._findings:
            seen = ", ".join(f"{n} with {_FAILURES[name][0]}" for name, n in failed.items() if n)
            _, check, cure = _FAILURES[max(failed, key=lambda name: failed[name])]
            found["failures"] = (
                f"bursts are still detected, but none decodes any more ({seen}): try {cure}"
                if packets
                else f"bursts were detected, but none decoded ({seen}): check that both ends have "
                f"{check}, then try {cure}"
            )
        news = [text for topic, text in found.items() if topic not in self._told]
        self._told.update(found)
        return news
