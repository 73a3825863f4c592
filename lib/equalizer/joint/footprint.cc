// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/joint/footprint.h"

namespace gfdm_lmmse {
namespace {

constexpr ComplexDouble j(0, 1);

/// The weights that multiply a symbol's real part by `real` and its imaginary part by `imaginary`.
Footprint::Weights of_parts(ComplexDouble real, ComplexDouble imaginary) {
    return {Complex((real - j * imaginary) / 2.0), Complex((real + j * imaginary) / 2.0)};
}

Footprint::Weights weights_of(const Waveform& waveform, size_t subcarrier, std::ptrdiff_t offset) {
    // A lone subcarrier meets each bin at two offsets, and must count it once.
    if (waveform.subcarriers() == 1 && offset < 0)
        return {};
    const ComplexDouble pulse = waveform.pulse_spectrum()[wrap(offset, waveform.bins())];
    if (waveform.oqam() == OffsetQam::none)
        return {Complex(pulse), 0};

    // The same pulse, half a subsymbol later.
    const ComplexDouble late = pulse * std::polar(1.0, -pi * offset / waveform.subsymbols());
    if (waveform.oqam() == OffsetQam::coqam) {
        const ComplexDouble turn[] = {1, j, -1, -j};
        return of_parts(turn[subcarrier % 4] * pulse, turn[subcarrier % 4] * j * late);
    }
    if (waveform.oqam() == OffsetQam::alternating && subcarrier % 2 == 1)
        return of_parts(late, j * pulse);
    return of_parts(pulse, j * late);
}

} // namespace

Footprint::Footprint(const Waveform& waveform)
    : waveform_(waveform), spacing_(waveform.spacing()),
      period_(waveform.oqam() == OffsetQam::none ? 1 : 4) {
    const auto reach = static_cast<std::ptrdiff_t>(spacing_);
    table_.reserve(period_ * 2 * spacing_);
    for (size_t subcarrier = 0; subcarrier < period_; ++subcarrier)
        for (std::ptrdiff_t offset = -reach; offset < reach; ++offset)
            table_.push_back(weights_of(waveform, subcarrier, offset));
}

AlignedVector<Complex> Footprint::phases() const {
    const size_t M = waveform_.subsymbols();
    const bool alternates = waveform_.oqam() == OffsetQam::coqam;
    AlignedVector<Complex> values;
    if (!alternates && spacing_ % M == 0)
        return values;
    for (size_t m = 0; m < M; ++m)
        for (const size_t subcarrier : waveform_.active_subcarriers()) {
            // COQAM's j^2m, or the phase that CB-FMT's carrier has at the subsymbol's centre.
            const double turns =
                alternates ? m % 2 / 2.0 : 1.0 * (subcarrier * spacing_ * m % M) / M;
            values.emplace_back(std::polar(1.0, 2 * pi * turns));
        }
    return values;
}

} // namespace gfdm_lmmse
