// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/serial/solver.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse::serial {

SerialSolver::SerialSolver(const Waveform& waveform, const Grid& grid,
                           const EqualizerOptions& options)
    : grid_(grid), bins_(waveform.bins()), assumed_noise_(assumed_bin_noise(options.receiver)),
      transform_(bins_, Fft::forward), unit_variances_(grid.width + 1), variances_(grid.width + 1),
      scales_(grid.width + 1) {
    chain_.subsymbols = grid.rows;
    chain_.lanes = 1;
    while (chain_.lanes < std::min(chain_.subsymbols, chain_kernels_.lanes))
        chain_.lanes *= 2;
    chain_.groups = divide_up(chain_.subsymbols, chain_.lanes);
    sums_ = {chain_.groups, grid.width, grid.width + 1};
    lay_out_rows(waveform.subcarriers());
    lay_out_pulse(waveform);

    taps_.resize(2 * options.antennas * chain_.rows * pitch());
    noise_.resize(chain_.rows * pitch());
    one_tap_ = {0, taps_.data(), noise_.data()};
    responses_.tap_scale = static_cast<float>(1 / std::sqrt(bins_ * grid.rows));

    std::copy_n(grid.used.begin(), grid.width, unit_variances_.begin());
    linear_ = allocate_factors(linear_storage_, linear_reach_);
    linear_.variance = unit_variances_.data();
    if (options.iterations > 0) {
        refined_ = allocate_factors(refined_storage_, refined_reach_);
        refined_.variance = variances_.data();
    }

    const size_t spectrum = round_up(bins_, max_lanes) + max_lanes;
    spectra_.resize(options.antennas * spectrum);
    for (size_t antenna = 0; antenna < options.antennas; ++antenna)
        sweep_.spectrum[antenna] = &spectra_[antenna * spectrum];
    by_column_.resize((grid.width + 1) * pitch());
    sweep_.subblocks = by_column_.data();
    sweep_.scales = scales_.data();
    scratch_.resize(2 * (chain_.rows * chain_.lanes + max_lanes));
    chain_.scratch = scratch_.data();
}

// Row q holds the bins qM to qM + M - 1, where the subcarriers q and q + 1 overlap. The Grid starts
// at an empty subcarrier if there is one, which opens the ring. A row between two holds nothing.
void SerialSolver::lay_out_rows(size_t subcarriers) {
    const auto spare = static_cast<std::uint32_t>(grid_.width);
    const auto node = [&](std::uint32_t column) {
        return column < spare && grid_.used[column] > 0 ? column : spare;
    };
    for (std::uint32_t column = 0; column < spare; ++column)
        if (node(column) != spare || node(column + 1) != spare) {
            const size_t q = (grid_.first + column) % subcarriers;
            first_bin_.push_back(static_cast<std::uint32_t>(q * grid_.rows));
            column_.push_back(node(column));
        }
    column_.front() = spare;
    column_.push_back(spare);

    chain_.rows = first_bin_.size();
    chain_.spare = spare;
    chain_.hinge = node(0);
    chain_.ring = chain_.hinge != spare;
    chain_.first_bin = first_bin_.data();
    chain_.column = column_.data();
}

// A complex pulse would make the factors complex. Turning node j by j times the phase between the
// pulse's two entries makes them real again, except where the ring closes: that is the twist.
void SerialSolver::lay_out_pulse(const Waveform& waveform) {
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
        // A lone subcarrier is its own neighbour, and must reach each bin only once.
        const ComplexDouble upper = K > 1 ? spectrum[bins_ - M + u] / std::sqrt(K) : 0;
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

Factors SerialSolver::allocate_factors(AlignedVector<float>& storage,
                                       std::vector<size_t>& reach) const {
    reach.resize(chain_.groups);
    const size_t size = chain_.rows * pitch();
    storage.resize(pitch() + (chain_.ring ? 4 : 3) * size);
    float* arrays = storage.data() + pitch();
    return {nullptr,           arrays,       arrays + size, arrays + 2 * size,
            arrays + 3 * size, reach.data(), storage.data()};
}

template <class Write>
void SerialSolver::sum_over_groups(const Write& write, float* sums) {
    const auto write_groups = [&](size_t begin, size_t end, float* part) {
        chain_.begin = begin, chain_.end = end;
        write(part);
    };
    sums_.run(write_groups, sums);
}

void SerialSolver::update(const Channel& channel, float* gains) {
    responses_.weigh(channel, assumed_noise_);
    one_tap_.antennas = responses_.count;
    for (size_t live = 0; live < responses_.count; ++live)
        responses_.response[live] = channel.response(responses_.antenna[live]);
    sum_over_groups(
        [&](float* sums) { chain_kernels_.factor(chain_, &responses_, one_tap_, linear_, sums); },
        gains);
}

void SerialSolver::sinr(const float* gains, float* sinr) {
    sum_over_groups([&](float* sums) { chain_kernels_.errors(chain_, one_tap_, linear_, sums); },
                    sinr);
    kernels_.divide(gains, sinr, sinr, grid_.width);
}

bool SerialSolver::sweep(const Factors& factors, Complex* subblocks, bool cancel) {
    sweep_.cancel = cancel;
    if (!chain_kernels_.sweep(chain_, one_tap_, factors, sweep_))
        return false;
    kernels_.transpose(by_column_.data(), pitch(), grid_.width, grid_.rows, subblocks, grid_.pitch);
    return true;
}

bool SerialSolver::filter(const Complex* const* samples, const float* scales, Complex* subblocks) {
    for (size_t live = 0; live < responses_.count; ++live) {
        const Complex* block = samples[responses_.antenna[live]];
        if (!Fft::aligned(block))
            block = std::copy_n(block, bins_, subblocks) - bins_;
        transform_(block, sweep_.spectrum[live]);
    }
    // The sweep skips empty columns, which would keep the last block's means.
    if (refined_.variance && !chain_.ring)
        std::fill(by_column_.begin(), by_column_.end(), Complex());
    std::copy_n(scales, grid_.width, scales_.begin());
    return sweep(linear_, subblocks, false);
}

bool SerialSolver::refine(const float* variances, Complex* subblocks, float* gains) {
    std::copy_n(variances, grid_.width, variances_.begin());
    sum_over_groups(
        [&](float* sums) { chain_kernels_.factor(chain_, nullptr, one_tap_, refined_, sums); },
        gains);
    kernels_.divide(grid_.used.data(), gains, scales_.data(), grid_.width);
    kernels_.transpose(subblocks, grid_.pitch, grid_.rows, grid_.width, by_column_.data(), pitch());
    return sweep(refined_, subblocks, true);
}

} // namespace gfdm_lmmse::serial
