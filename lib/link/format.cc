// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/format.h"

#include <gfdm_lmmse/equalizer.h>

#include "core/require.h"
#include "link/mapper.h"

#include <algorithm>

namespace gfdm_lmmse {
namespace {

constexpr size_t min_header_symbols = 192;

std::vector<size_t> by_frequency(const Waveform& waveform) {
    std::vector<size_t> active;
    for (const size_t entry : entries_by_frequency(waveform))
        active.push_back(waveform.active_subcarriers()[entry]);
    return active;
}

const Waveform& fit_for_link(const Waveform& waveform) {
    const size_t K = waveform.subcarriers();
    const auto& active = waveform.active_subcarriers();
    require(waveform.plain(), "the link carries plain GFDM only: leave out oqam, interpolation and "
                              "active_subsymbols, or use frames");
    require(waveform.cs_len() == 0 && waveform.ramp().empty(),
            "the link has ramps of its own: leave cs_len and ramp at 0, or use frames");
    require(K >= 16 && K <= 4096, "the link needs from 16 to 4096 subcarriers, got ", K);
    require(waveform.subsymbols() <= 64, "the link allows at most 64 subsymbols, got ",
            waveform.subsymbols());
    const size_t fewest = std::max<size_t>(6, divide_up(K, 16));
    require(active.size() >= fewest, "the link needs at least ", fewest,
            " active subcarriers to find its timing, got ", active.size());
    require(waveform.cp_len() >= 4 && waveform.cp_len() <= 512,
            "the link needs a cp_len from 4 to 512 for timing errors and echoes, got ",
            waveform.cp_len());
    require(waveform.band_limited(),
            "the link needs a band-limited pulse to follow the channel in time: use a named one "
            "such as rrc, or band_limit");
    return waveform;
}

/// The Dirichlet pulse is orthogonal, so the header needs no cancellation.
Waveform header_waveform(const Waveform& waveform) {
    const size_t M = divide_up(min_header_symbols, waveform.active_subcarriers().size());
    std::vector<ComplexDouble> spectrum(waveform.subcarriers() * M);
    for (size_t bin = 0; bin < M; ++bin)
        spectrum[(bin + spectrum.size() - (M - 1) / 2) % spectrum.size()] = 1;
    return {waveform.subcarriers(), M, spectrum, by_frequency(waveform)};
}

} // namespace

BurstFormat::BurstFormat(const Waveform& waveform)
    : preamble(fit_for_link(waveform), 0),
      payload(waveform.subcarriers(), waveform.subsymbols(), waveform.pulse_spectrum(),
              by_frequency(waveform)),
      header(header_waveform(waveform)) {
    for (size_t streams = 1; streams <= max_streams; ++streams)
        trainings_.emplace_back(waveform, streams);
}

Position BurstFormat::body(std::ptrdiff_t block) const {
    const size_t gap = preamble.gap(), start = 2 * gap + preamble.body.size();
    return static_cast<Position>(
        block < 0 ? start : start + header.bins() + gap + block * (payload.bins() + gap));
}

} // namespace gfdm_lmmse
