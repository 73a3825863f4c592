// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/factored/factored_solver.h"

#include "core/interrupt.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

/// A bin of the pulse below this, against a mean of 1, counts as zero.
constexpr double least_pulse = 1e-9;
/// An overlap below this is lost in the rounding of the samples.
constexpr double least_ratio = 3e-8;

} // namespace

FactoredSolver::FactoredSolver(const Waveform& waveform, const Grid& grid,
                               const EqualizerOptions& options)
    : grid_(grid), subcarriers_(waveform.subcarriers()), bins_(waveform.bins()),
      assumed_noise_(assumed_bin_noise(options.receiver)),
      to_zak_({grid.rows, subcarriers_, subcarriers_, grid.pitch}, Fft::forward),
      across_subcarriers_(subcarriers_, Fft::forward, grid.rows, {1, grid.pitch}, {1, grid.pitch}),
      scales_(grid.slots) {
    const size_t M = grid.rows, columns = round_up(grid.width, chain_kernels_.lanes);
    chains_.end = M;
    chains_.width = grid.width;
    chains_.columns = columns;
    chains_.padded = round_up(grid.width, stretch_multiple * chain_kernels_.lanes);
    chains_.pitch = grid.pitch;
    chains_.share = 1.0f / M;
    chains_.group = std::clamp<size_t>(512 / chains_.padded, 2, Chains::max_group);
    lay_out_chains(waveform);
    sums_ = {M, grid.slots, std::max(chains_.padded, grid.slots)};
    if (chains_.coupled > 0) {
        scratch_.resize(2 * (1 + 2 * chains_.group) * chains_.padded);
        padding_.resize(chains_.padded);
        lane_scales_.resize(chains_.padded);
    }
    chains_.scratch = scratch_.data();
    chains_.padding = padding_.data();
    sweep_.lane_scales = lane_scales_.data();
    chain_kernels_.to_lanes(chains_, AlignedVector<float>(columns, -1).data(), 1, padding_.data());

    const size_t taps = 2 * (chains_.start(M) + chains_.padded);
    spectrum_size_ = grid.size() + round_up(chains_.padded - columns, max_lanes);
    taps_.resize(options.antennas * taps);
    spectra_.resize(options.antennas * spectrum_size_);
    noise_.resize(chains_.start(M));
    one_tap_.noise = noise_.data();
    for (size_t antenna = 0; antenna < options.antennas; ++antenna) {
        one_tap_.taps[antenna] = &taps_[antenna * taps];
        sweep_.spectrum[antenna] = &spectra_[antenna * spectrum_size_];
    }

    linear_ = linear_store_.allocate(chains_);
    set_variances(linear_, grid.used.data());
    if (options.iterations > 0)
        refined_ = refined_store_.allocate(chains_);
}

// Bin u + kM holds the subcarriers k and k + 1. It goes to the column of the stronger one, so that
// |r| <= 1 and an error can only shrink along the chain.
void FactoredSolver::lay_out_chains(const Waveform& waveform) {
    const size_t K = subcarriers_, M = grid_.rows, lanes = chain_kernels_.lanes;
    const auto& spectrum = waveform.pulse_spectrum();
    std::vector<double> steps(M);
    std::vector<size_t> first_bins;
    twiddles_.resize(grid_.size());
    for (size_t u = 0; u < M; ++u) {
        allow_interrupt();
        ComplexDouble own = spectrum[u] / std::sqrt(K);
        ComplexDouble other = spectrum[bins_ - M + u] / std::sqrt(K);
        Chain& chain = list_.emplace_back();
        chain.row = u;
        chain.ascending = std::norm(other) > std::norm(own);
        if (chain.ascending)
            std::swap(own, other);
        const bool present = std::norm(own) > least_pulse * least_pulse;
        const ComplexDouble inverse = present ? 1.0 / own : 0.0, ratio = other * inverse;
        chain.noise_factor =
            static_cast<float>(present ? std::norm(inverse) : 1 / (least_pulse * least_pulse));
        const bool real = inverse.imag() == 0;
        chain.tap_factor =
            static_cast<float>((real ? inverse.real() : std::abs(inverse)) / std::sqrt(bins_ * M));
        chain.tap_phase = real ? Complex(1) : Complex(own / std::abs(own));
        if (std::norm(ratio) > least_ratio * least_ratio) {
            chain.ratio = static_cast<float>(ratio.imag() == 0 ? ratio.real() : std::abs(ratio));
            steps[u] = ratio.imag() == 0 ? 0 : std::arg(ratio);
        }
        chain.twist = std::polar(1.0, steps[u] * grid_.width);
        limit_reach(chain);

        first_bins.push_back((grid_.first * M + u + (chain.ascending ? bins_ - M : 0)) % bins_);
        for (size_t r = 0; r < K; ++r)
            twiddles_[u * grid_.pitch + r] =
                Complex(std::polar(1.0, -2 * pi * (r * first_bins[u] % bins_) / bins_));
    }
    // Neighbours in the list are factored in step, so they should reach equally far.
    std::stable_sort(list_.begin(), list_.end(), [](const Chain& a, const Chain& b) {
        return std::abs(a.ratio) > std::abs(b.ratio);
    });
    const auto is_coupled = [](const Chain& chain) { return chain.ratio != 0; };
    chains_.coupled = std::count_if(list_.begin(), list_.end(), is_coupled);
    chains_.list = list_.data();
    pair_rows(first_bins);

    turns_.resize(2 * chains_.padded * (M - std::count(steps.begin(), steps.end(), 0.0)));
    float* turns = turns_.data();
    for (Chain& chain : list_) {
        if (steps[chain.row] == 0)
            continue;
        const double step = chain.ascending ? steps[chain.row] : -steps[chain.row];
        for (size_t column = 0; column < chains_.padded; ++column) {
            const size_t stretch = chains_.padded / lanes;
            float* target = turns + 2 * (column % stretch) * lanes + column / stretch;
            target[0] = static_cast<float>(std::cos(step * column));
            target[lanes] = static_cast<float>(std::sin(step * column));
        }
        chain.turns = turns;
        turns += 2 * chains_.padded;
    }
    const auto has_phase = [](const Chain& chain) { return chain.tap_phase != Complex(1); };
    chains_.real = turns_.empty() && std::none_of(list_.begin(), list_.end(), has_phase);
}

void FactoredSolver::pair_rows(const std::vector<size_t>& first_bins) {
    std::vector<size_t> places(grid_.rows);
    for (size_t index = 0; index < grid_.rows; ++index)
        places[list_[index].row] = chains_.start(index) + chains_.padded;
    for (size_t u = 0; u < grid_.rows; ++u) {
        RowPair& pair = row_pairs_.emplace_back(RowPair{first_bins[u], places[u], places[u]});
        if (u + 1 < grid_.rows && first_bins[u + 1] == first_bins[u] + 1)
            pair.second = places[++u];
    }
}

// No multiplier is larger than r, whatever the channel.
void FactoredSolver::limit_reach(Chain& chain) const {
    const auto fades = [&](size_t columns) {
        return std::pow(std::abs(chain.ratio), columns) < least_ratio / 4;
    };
    const bool open = grid_.used[0] == 0 && grid_.used[grid_.width - 1] == 0;
    chain.forgets = open || fades(chains_.width);
    // Nothing fades in the padding.
    const bool whole = open || chains_.width == chains_.padded;
    const size_t lanes = chain_kernels_.lanes, stretch = chains_.padded / lanes;
    while (size_t{1} << chain.steps < lanes && !(whole && fades(stretch << chain.steps)))
        ++chain.steps;
    chain.reach = 1;
    while (chain.reach < stretch && !(whole && fades(chain.reach)))
        chain.reach = std::min(chain.reach + 1 + chain.reach / 8, stretch);
}

Factors FactoredSolver::FactorStore::allocate(const Chains& chains) {
    const size_t padded = chains.padded, coupled = Factors::fields * chains.coupled * padded;
    arrays.resize(padded + coupled + (chains.end - chains.coupled) * chains.columns);
    for (size_t index = 0; index < chains.coupled; ++index)
        closures.push_back({Complex(chains.list[index].twist), 1, 0, 1});
    float* first = arrays.data();
    return {nullptr, first, first + padded, closures.data(), first + padded + coupled};
}

void FactoredSolver::set_variances(Factors& factors, const float* variances) const {
    factors.variance = variances;
    chain_kernels_.to_lanes(chains_, variances, padding_variance, factors.lane_variance);
}

void FactoredSolver::gather(const Complex* response, Complex* by_chain) const {
    const size_t M = grid_.rows, width = grid_.width;
    const size_t strip = strip_length(M), in_order = in_natural_order() ? width : 0;
    std::copy_n(response, in_order, by_chain + row_pairs_[0].first);
    for (size_t begin = in_order; begin < width; begin += strip) {
        const size_t count = std::min(strip, width - begin);
        for (const RowPair& pair : row_pairs_) {
            size_t bin = pair.first_bin + begin * M;
            bin -= bin < bins_ ? 0 : bins_;
            Complex *first = by_chain + pair.first + begin,
                    *second = by_chain + pair.second + begin;
            size_t before_end = count;
            if (bin + (count - 1) * M >= bins_) {
                before_end = divide_up(static_cast<unsigned>(bins_ - bin), M);
                kernels_.unzip(response + (bin + before_end * M - bins_), M, count - before_end,
                               first + before_end, second + before_end);
            }
            kernels_.unzip(response + bin, M, before_end, first, second);
        }
    }
    by_chain += chains_.padded;
    for (size_t index = 0; width < chains_.padded && index < M; ++index)
        std::fill(by_chain + chains_.start(index) + width, by_chain + chains_.start(index + 1),
                  Complex());
}

void FactoredSolver::sum_over_chains(Adder add, const Factors& factors, float* sums) {
    Chains chains = chains_;
    const auto write = [&](size_t begin, size_t end, float* part) {
        chains.begin = begin, chains.end = end;
        add(chains, one_tap_, factors, part);
    };
    sums_.run(write, sums);
}

void FactoredSolver::update(const Channel& channel, float* gains) {
    weights_.weigh(channel, assumed_noise_);
    one_tap_.antennas = weights_.count;
    for (size_t live = 0; live < weights_.count; ++live)
        gather(channel.response(weights_.antenna[live]),
               reinterpret_cast<Complex*>(one_tap_.taps[live]));
    chain_kernels_.one_tap(chains_, weights_, one_tap_);
    sum_over_chains(chain_kernels_.factor, linear_, gains);
}

void FactoredSolver::sinr(const float* gains, float* sinr) {
    sum_over_chains(chain_kernels_.errors, linear_, sinr);
    kernels_.divide(gains, sinr, sinr, grid_.slots);
}

bool FactoredSolver::sweep(const Factors& factors, const float* scales, Complex* subblocks,
                           bool cancel) {
    sweep_.scales = scales;
    chain_kernels_.to_lanes(chains_, scales, 0, lane_scales_.data());
    sweep_.subblocks = subblocks;
    sweep_.cancel = cancel;
    // One non-finite sample reaches every bin, so it shows here without a pass over the input.
    return chain_kernels_.sweep(chains_, one_tap_, factors, sweep_) < 1e38f;
}

// The N-point DFT in two stages, which leave each subblock's bins in a row.
bool FactoredSolver::filter(const Complex* const* samples, const float* scales,
                            Complex* subblocks) {
    for (size_t live = 0; live < weights_.count; ++live) {
        const Complex *block = samples[weights_.antenna[live]], *rows = subblocks;
        if (!in_natural_order())
            to_zak_(block, subblocks, {nullptr, twiddles_.data()});
        else if (Fft::aligned(block))
            rows = block;
        else
            std::copy_n(block, bins_, subblocks);
        across_subcarriers_(rows, &spectra_[live * spectrum_size_]);
    }
    return sweep(linear_, scales, subblocks, false);
}

bool FactoredSolver::refine(const float* variances, Complex* subblocks, float* gains) {
    set_variances(refined_, variances);
    sum_over_chains(chain_kernels_.factor, refined_, gains);
    kernels_.divide(grid_.used.data(), gains, scales_.data(), grid_.slots);
    return sweep(refined_, scales_.data(), subblocks, true);
}

} // namespace gfdm_lmmse
