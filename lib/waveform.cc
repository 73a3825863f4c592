// SPDX-License-Identifier: GPL-3.0-or-later
#include <gfdm_lmmse/waveform.h>

#include "require.h"

#include <cmath>

namespace gfdm_lmmse {

Waveform::Waveform(std::size_t subcarriers, std::size_t subsymbols,
                   std::vector<std::complex<double>> pulse_spectrum,
                   std::vector<std::size_t> active_subcarriers, std::size_t cp_len,
                   SymbolOrder symbol_order)
    : subcarriers_(subcarriers), subsymbols_(subsymbols), cp_len_(cp_len),
      symbol_order_(symbol_order) {
    require(subcarriers >= 1 && subsymbols >= 1 && subcarriers <= max_block_length / subsymbols,
            "subcarriers * subsymbols must be from 1 to ", max_block_length);
    require(cp_len <= bins(), "cp_len must be from 0 to ", bins(), ", got ", cp_len);
    require(pulse_spectrum.size() == bins(), "the pulse's spectrum must have ", bins(),
            " bins, got ", pulse_spectrum.size());
    require(!active_subcarriers.empty(), "at least one subcarrier must be active");
    std::vector<bool> seen(subcarriers);
    for (const std::size_t subcarrier : active_subcarriers) {
        require(subcarrier < subcarriers && !seen[subcarrier],
                "active subcarriers must be distinct and from 0 to ", subcarriers - 1, ", got ",
                subcarrier);
        seen[subcarrier] = true;
    }

    double energy = 0;
    for (std::size_t bin = 0; bin < bins(); ++bin) {
        energy += std::norm(pulse_spectrum[bin]) / bins();
        if (bin >= subsymbols && bin < bins() - subsymbols && pulse_spectrum[bin] != 0.0)
            band_limited_ = false;
    }
    require(std::isfinite(energy) && energy > 0, "the pulse must be finite and not all zero");
    for (auto& value : pulse_spectrum)
        value /= std::sqrt(energy);

    spectrum_ =
        std::make_shared<const std::vector<std::complex<double>>>(std::move(pulse_spectrum));
    active_ = std::make_shared<const std::vector<std::size_t>>(std::move(active_subcarriers));
}

} // namespace gfdm_lmmse
