// SPDX-License-Identifier: GPL-3.0-or-later
#include <gfdm_lmmse/waveform.h>

#include "core/numbers.h"
#include "core/require.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gfdm_lmmse {
namespace {

template <class T>
std::shared_ptr<const T> share(T value) {
    return std::make_shared<const T>(std::move(value));
}

void check_indices(const char* name, const std::vector<size_t>& indices, size_t count) {
    std::vector<bool> seen(count);
    for (const size_t index : indices) {
        require(index < count && !seen[index], "active ", name, " must be distinct and from 0 to ",
                count - 1, ", got ", index);
        seen[index] = true;
    }
}

/// Each subcarrier must lie on a bin.
void check_spacing(size_t subcarriers, size_t subsymbols, size_t interpolation) {
    const size_t bins = subsymbols * interpolation;
    if (bins % subcarriers == 0)
        return;
    const size_t step = subcarriers / std::gcd(subcarriers, subsymbols);
    const size_t nearest =
        std::min((interpolation + step / 2) / step, max_block_length / subsymbols / step) * step;
    size_t distance = 1;
    while (bins % (subcarriers - distance) != 0 && bins % (subcarriers + distance) != 0)
        ++distance;
    const size_t divisor =
        bins % (subcarriers - distance) == 0 ? subcarriers - distance : subcarriers + distance;
    require(false, "the ", subcarriers, " subcarriers must divide the block's ", bins,
            " samples, subsymbols * interpolation: the nearest valid interpolation is ", nearest,
            ", and the nearest valid number of subcarriers is ", divisor);
}

void check_offset_qam(const Waveform& waveform) {
    const size_t K = waveform.subcarriers();
    require(K % 2 == 0, "offset QAM delays by half a subsymbol, so it needs an even number of ",
            "subcarriers: use ", K > 1 ? std::to_string(K - 1) + " or " : "", K + 1, ", not ", K);
    require(waveform.interpolation() == K,
            "offset QAM cannot be combined with an interpolation above the number of subcarriers, "
            "as its offsets rely on subsymbols that are K samples apart");
    require(waveform.all_subsymbols(),
            "offset QAM cannot be combined with active_subsymbols, as the two parts of a symbol "
            "would no longer share one gain and SINR");
}

} // namespace

Waveform::Waveform(size_t subcarriers, size_t subsymbols, std::vector<ComplexDouble> pulse_spectrum,
                   std::vector<size_t> active_subcarriers, size_t cp_len, SymbolOrder symbol_order,
                   WaveformOptions options)
    : subcarriers_(subcarriers), subsymbols_(subsymbols),
      interpolation_(options.interpolation ? options.interpolation : subcarriers),
      symbol_order_(symbol_order), oqam_(options.oqam) {
    require(subcarriers >= 1 && subsymbols >= 1 && subcarriers <= max_block_length / subsymbols,
            "subcarriers * subsymbols must be from 1 to ", max_block_length);
    require(interpolation_ >= subcarriers && interpolation_ <= max_block_length / subsymbols,
            "interpolation must be from ", subcarriers, " to ", max_block_length / subsymbols,
            ", got ", interpolation_);
    check_spacing(subcarriers, subsymbols, interpolation_);
    extend(cp_len, options.cs_len, std::move(options.ramp));
    require(pulse_spectrum.size() == bins(), "the pulse's spectrum must have ", bins(),
            " bins, got ", pulse_spectrum.size());
    require(!active_subcarriers.empty(), "at least one subcarrier must be active");
    check_indices("subcarriers", active_subcarriers, subcarriers);

    std::vector<size_t>& used = options.active_subsymbols;
    if (used.empty()) {
        used.resize(subsymbols);
        std::iota(used.begin(), used.end(), size_t{0});
    }
    check_indices("subsymbols", used, subsymbols);
    all_subsymbols_ = used.size() == subsymbols && std::is_sorted(used.begin(), used.end());
    if (oqam_ != OffsetQam::none)
        check_offset_qam(*this);

    const size_t reach = spacing();
    double energy = 0;
    for (size_t bin = 0; bin < bins(); ++bin) {
        energy += std::norm(pulse_spectrum[bin]) / bins();
        if (bin >= reach && bin < bins() - reach && pulse_spectrum[bin] != 0.0)
            band_limited_ = false;
    }
    require(std::isfinite(energy) && energy > 0, "the pulse must be finite and not all zero");
    require(band_limited_ || plain(),
            "offset QAM, CB-FMT and empty subsymbols need a band-limited pulse, so that only "
            "neighbouring subcarriers overlap: cut it to the bins -",
            reach, " to ", reach - 1, " with band_limit=True");
    for (auto& value : pulse_spectrum)
        value /= std::sqrt(energy);

    spectrum_ = share(std::move(pulse_spectrum));
    active_ = share(std::move(active_subcarriers));
    active_subsymbols_ = share(std::move(used));
}

Waveform Waveform::with_extension(size_t cp_len, size_t cs_len, std::vector<float> ramp) const {
    Waveform copy = *this;
    copy.extend(cp_len, cs_len, std::move(ramp));
    return copy;
}

void Waveform::extend(size_t cp_len, size_t cs_len, std::vector<float> ramp) {
    require(cp_len <= bins(), "cp_len must be from 0 to ", bins(), ", got ", cp_len);
    require(cs_len <= bins(), "cs_len must be from 0 to ", bins(), ", got ", cs_len);
    require(ramp.size() <= std::min(cp_len, cs_len), "a ramp of ", ramp.size(),
            " samples would cut into the block: cp_len and cs_len must each be at least ",
            ramp.size(), ", got ", cp_len, " and ", cs_len);
    for (const float value : ramp)
        require(value >= 0 && value <= 1, "the ramp's samples must be from 0 to 1, got ", value);
    cp_len_ = cp_len;
    cs_len_ = cs_len;
    ramp_ = share(std::move(ramp));
}

} // namespace gfdm_lmmse
