// SPDX-License-Identifier: GPL-3.0-or-later
#include "solvers/factored_solver.h"

#include "require.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {

FactoredSolver::FactoredSolver(const Waveform& waveform, const EqualizerOptions& options)
    : bins_(waveform.bins()), assumed_noise_(assumed_bin_noise(options.receiver)),
      transform_(bins_, Fft::forward) {
    require(waveform.band_limited(),
            "the factored solver needs a pulse within 2 * subsymbols bins: band-limit the pulse, "
            "or use the explicit solver");
    chain_.subsymbols = waveform.subsymbols();
    chain_.lanes = 1;
    while (chain_.lanes < std::min(chain_.subsymbols, kernels_.lanes))
        chain_.lanes *= 2;
    chain_.groups = divide_up(chain_.subsymbols, chain_.lanes);
    lay_out_rows(waveform);
    lay_out_pulse(waveform);

    taps_.resize(2 * options.antennas * chain_.rows * pitch());
    noise_.resize(chain_.rows * pitch());
    one_tap_ = {0, taps_.data(), noise_.data()};
    live_antennas_.reserve(options.antennas);

    unit_variances_.assign(chain_.active + 1, 1.0f);
    unit_variances_.back() = 0;
    linear_ = allocate_factors(linear_storage_, linear_reach_);
    linear_.variance = unit_variances_.data();
    if (options.iterations > 0) {
        refined_ = allocate_factors(refined_storage_, refined_reach_);
        inverse_gains_.resize(chain_.active + 1);
    }

    spectra_.resize(options.antennas, AlignedVector<Complex>(bins_ + max_lanes));
    for (size_t antenna = 0; antenna < options.antennas; ++antenna)
        sweep_.spectrum[antenna] = spectra_[antenna].data();
    // Between sweeps the same memory realigns a block of samples.
    scratch_.resize(2 * std::max(chain_.rows * chain_.lanes + max_lanes, bins_));
    chain_.scratch = scratch_.data();
}

// Row q holds the bins qM to qM + M - 1, where the subcarriers q and q + 1 overlap. Starting at an
// empty subcarrier opens the ring, and a row between two empty ones holds nothing.
void FactoredSolver::lay_out_rows(const Waveform& waveform) {
    const size_t K = waveform.subcarriers();
    const auto& active = waveform.active_subcarriers();
    const auto empty = static_cast<std::uint32_t>(active.size());
    std::vector<std::uint32_t> entry_of(K, empty);
    for (std::uint32_t entry = 0; entry < empty; ++entry)
        entry_of[active[entry]] = entry;

    const size_t start =
        (std::find(entry_of.begin(), entry_of.end(), empty) - entry_of.begin()) % K;
    for (size_t step = 0; step < K; ++step) {
        const size_t q = (start + step) % K;
        if (entry_of[q] == empty && entry_of[(q + 1) % K] == empty)
            continue;
        first_bin_.push_back(static_cast<std::uint32_t>(q * waveform.subsymbols()));
        entry_.push_back(entry_of[q]);
    }
    entry_.front() = empty;
    entry_.push_back(empty);

    chain_.rows = first_bin_.size();
    chain_.active = active.size();
    chain_.ring = active.size() == K;
    chain_.hinge = entry_of[start];
    chain_.first_bin = first_bin_.data();
    chain_.entry = entry_.data();
}

// A complex pulse would make the factors complex. Turning node j by j times the phase between the
// pulse's two entries makes them real again, except where the ring closes: that is the twist.
void FactoredSolver::lay_out_pulse(const Waveform& waveform) {
    const size_t K = waveform.subcarriers(), M = waveform.subsymbols(), lanes = chain_.lanes;
    const auto& spectrum = waveform.pulse_spectrum();
    const bool real = std::all_of(spectrum.begin(), spectrum.end(),
                                  [](ComplexDouble value) { return value.imag() == 0; });
    pulse_.resize(Chain::pulse_fields * pitch());
    if (!real)
        rotation_.resize(2 * chain_.rows * pitch());

    const auto store_phase = [lanes](float* target, double angle) {
        target[0] = static_cast<float>(std::cos(angle));
        target[lanes] = static_cast<float>(std::sin(angle));
    };
    for (size_t u = 0; u < M; ++u) {
        const ComplexDouble lower = spectrum[u] / std::sqrt(K);
        const ComplexDouble upper = K > 1 ? spectrum[bins_ - M + u] / std::sqrt(K) : 0.0;
        const double step = real ? 0 : std::arg(lower) - std::arg(upper);
        const size_t group = u / lanes, lane = u % lanes;
        float* fields = &pulse_[group * Chain::pulse_fields * lanes + lane];
        fields[Chain::lower * lanes] = static_cast<float>(real ? lower.real() : std::abs(lower));
        fields[Chain::upper * lanes] = static_cast<float>(real ? upper.real() : std::abs(upper));
        fields[Chain::valid * lanes] = 1;
        store_phase(fields + Chain::twist * lanes, -step * chain_.rows);
        store_phase(fields + Chain::phase * lanes, std::arg(lower));
        for (size_t row = 0; !real && row < chain_.rows; ++row)
            store_phase(&rotation_[2 * (group * chain_.rows + row) * lanes + lane], step * row);
    }
    chain_.pulse = pulse_.data();
    chain_.rotation = real ? nullptr : rotation_.data();
}

Factors FactoredSolver::allocate_factors(AlignedVector<float>& storage,
                                         std::vector<size_t>& reach) const {
    reach.resize(chain_.groups);
    const size_t size = chain_.rows * pitch();
    storage.resize(pitch() + (chain_.ring ? 4 : 3) * size);
    float* arrays = storage.data() + pitch();
    return {nullptr,           arrays,       arrays + size, arrays + 2 * size,
            arrays + 3 * size, reach.data(), storage.data()};
}

void FactoredSolver::update(const Channel& channel, float* gains) {
    double best = 0;
    for (size_t antenna = 0; antenna < channel.antennas(); ++antenna)
        best = std::max(best, channel.weight(antenna));
    WeightedResponses responses{};
    live_antennas_.clear();
    for (size_t antenna = 0; antenna < channel.antennas(); ++antenna)
        if (channel.live(antenna)) {
            responses.response[live_antennas_.size()] = channel.response(antenna);
            responses.root_weight[live_antennas_.size()] =
                best > 0 ? static_cast<float>(std::sqrt(channel.weight(antenna) / best)) : 0;
            live_antennas_.push_back(antenna);
        }
    // The limits keep these constants within single precision.
    const double noise = best > 0 ? std::min(1 / best, 1e32) : 1e32;
    const double tap_scale = 1 / std::sqrt(bins_ * chain_.subsymbols);
    responses.min_power = static_cast<float>(std::max(min_bin_snr * noise, 1e-37));
    responses.tap_scale = static_cast<float>(tap_scale);
    responses.noise =
        assumed_noise_ > 0 ? 0 : static_cast<float>(std::min(noise / tap_scale, 1e38));
    responses.assumed_noise = assumed_noise_;
    one_tap_.antennas = live_antennas_.size();
    kernels_.factor(chain_, &responses, one_tap_, linear_, gains);
}

void FactoredSolver::errors(float* errors) {
    kernels_.errors(chain_, one_tap_, linear_, errors);
}

bool FactoredSolver::filter(const Complex* const* samples, const float* scales,
                            Complex* subblocks) {
    for (size_t live = 0; live < live_antennas_.size(); ++live) {
        const Complex* block = samples[live_antennas_[live]];
        if (!Fft::aligned(block)) {
            std::copy_n(block, bins_, scratch());
            block = scratch();
        }
        transform_(block, spectra_[live].data());
    }
    sweep_.scales = scales;
    sweep_.subblocks = subblocks;
    sweep_.cancel = false;
    return kernels_.sweep(chain_, one_tap_, linear_, sweep_);
}

bool FactoredSolver::refine(const float* variances, Complex* subblocks, float* gains) {
    refined_.variance = variances;
    kernels_.factor(chain_, nullptr, one_tap_, refined_, gains);
    kernels_.invert(gains, inverse_gains_.data(), chain_.active);
    sweep_.scales = inverse_gains_.data();
    sweep_.subblocks = subblocks;
    sweep_.cancel = true;
    return kernels_.sweep(chain_, one_tap_, refined_, sweep_);
}

} // namespace gfdm_lmmse
