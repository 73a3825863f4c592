// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/joint/solver.h"

#include <algorithm>

namespace gfdm_lmmse {
namespace {

/// Symbols that are known for certain keep this variance, so that their precision is finite.
constexpr float min_variance = 1e-10f;

void gather(const Complex* source, const std::vector<std::uint32_t>& places, Complex* target) {
#pragma GCC unroll 8
    for (const std::uint32_t place : places)
        copy_value(source[place], *target++);
}

} // namespace

double JointSolver::memory_needed(const Waveform& waveform, const EqualizerOptions& options) {
    const LatticeShape shape(waveform, Footprint(waveform), max_lanes);
    const JointMemory memory(shape, options.streams);
    double vectors = 1.0 * shape.groups * memory.group_size + memory.scratch_size;
    // Bins that are not consecutive are copied, and with empty subsymbols weights may not repeat.
    if (shape.on_symbols || shape.mirrored || shape.segments > 1) {
        const double slots = shape.on_symbols ? 2.0 * waveform.spacing()
                                              : waveform.spacing() / waveform.subsymbols() + 2.0;
        vectors += 2 * slots * shape.groups * shape.rows *
                   (options.antennas * (options.streams + 1) + shape.on_symbols * shape.outputs);
    }
    return vectors * max_lanes * sizeof(float);
}

JointSolver::JointSolver(const Waveform& waveform, const EqualizerOptions& options,
                         const JointKernels& kernels)
    : waveform_(waveform), kernels_(kernels), footprint_(waveform),
      lattice_(waveform, footprint_, LatticeShape(waveform, footprint_, kernels.lanes)),
      memory_(lattice_, options.streams), streams_(options.streams),
      scratch_(memory_.scratch_size * kernels.lanes * kernels.real_size),
      staged_(options.antennas * (streams_ + 1) * lattice_.staged_bins.size()) {
    const size_t M = waveform.subsymbols(), active = waveform.active_subcarriers().size();
    problem_.lattice = &lattice_;
    problem_.streams = streams_;
    problem_.scratch = scratch_.data();
    // The kernel takes the plain DFT for a unitary one, sums M gains where it should average them,
    // and is followed by a transform that is not unitary either.
    problem_.gain_scale = std::sqrt((lattice_.on_symbols ? 1.0f : M) / waveform.bins());
    map_solution();
    if (lattice_.on_symbols)
        return;

    spectra_.resize(M * active);
    if (waveform.symbol_order() == SymbolOrder::by_subcarrier)
        grid_.resize(M * active);
    transform_.emplace(ColumnDft::Shape{M, active, active, active}, Fft::inverse);
    for (const Complex phase : footprint_.phases())
        turns_.push_back(std::conj(phase));
}

void JointSolver::map_solution() {
    const size_t lanes = lattice_.lanes, rows = lattice_.rows;
    const size_t components = lattice_.inner + lattice_.shared;
    const auto place = [&](size_t row, size_t component, size_t lane) {
        return (row * components + component) * streams_ * lanes + lane;
    };
    solution_.resize(place(lattice_.groups * rows, 0, 0));
    solution_places_.resize(lattice_.on_symbols ? waveform_.symbols_per_block() : 0);
    sum_places_.resize(waveform_.sinr_per_block());
    for (size_t position = 0; position < lattice_.segments; ++position)
        for (size_t row = 0; row < rows; ++row) {
            const size_t entry = lattice_.node(position, row).entry;
            if (entry == Lattice::empty)
                continue;
            for (size_t m = 0; m < lattice_.outputs; ++m) {
                const size_t index = lattice_.on_symbols ? waveform_.symbol_index(entry, m) : entry;
                sum_places_[index] =
                    (row * lattice_.outputs + m) * streams_ * lattice_.segments + position;
                if (lattice_.on_symbols)
                    solution_places_[index] = place(row, m, position);
            }
            if (lattice_.on_symbols)
                continue;
            if (row > 0 && entry > 0 && lattice_.node(position, row - 1).entry == entry - 1)
                ++runs_.back().length;
            else
                runs_.push_back({place(row, 0, position * lattice_.systems), entry, 1});
        }
}

Bins JointSolver::stage(const Complex* bins, size_t place) {
    Complex* const staged = staged_.data() + place * lattice_.staged_bins.size();
    gather(bins, lattice_.staged_bins, staged);
    return {bins, staged};
}

void JointSolver::set_channel(const Channel& channel) {
    size_t live = 0;
    for (size_t antenna = 0; antenna < channel.antennas(); ++antenna) {
        if (!channel.live(antenna))
            continue;
        problem_.weights[live] = static_cast<float>(channel.weight(antenna));
        for (size_t stream = 0; stream < streams_; ++stream)
            problem_.responses[live][stream] =
                stage(channel.response(antenna, stream), live * (streams_ + 1) + stream);
        ++live;
    }
    problem_.antennas = live;
}

void JointSolver::use(Filter& filter) {
    problem_.precisions = filter.precisions.data();
    problem_.scales = filter.scales.data();
    problem_.factors = filter.factors.data();
    problem_.reach = filter.reach.data();
}

double JointSolver::factor(const float* variances, Filter& filter) {
    const size_t lanes = lattice_.lanes, active = waveform_.active_subcarriers().size();
    filter.precisions.resize(lattice_.rows * streams_ * lanes + max_lanes, 1.0f);
    filter.factors.resize(lattice_.groups * memory_.group_size * lanes * kernels_.real_size);
    filter.reach.resize(lattice_.groups);
    const size_t outputs = lattice_.rows * lattice_.outputs * streams_;
    filter.scales.resize(outputs * lanes);
    filter.sums.resize(outputs * lattice_.segments + max_lanes);
    filter.sinr.clear();
    for (size_t position = 0; variances && position < lattice_.segments; ++position)
        for (size_t row = 0; row < lattice_.rows; ++row) {
            const size_t entry = lattice_.node(position, row).entry;
            for (size_t stream = 0; entry != Lattice::empty && stream < streams_; ++stream)
                std::fill_n(&filter.precisions[(row * streams_ + stream) * lanes +
                                               position * lattice_.systems],
                            std::min(lanes, lattice_.systems),
                            1 / std::max(variances[stream * active + entry], min_variance));
        }
    use(filter);
    const double growth = kernels_.factor(problem_, filter.sums.data());
    return std::sqrt(growth / (streams_ * waveform_.symbols_per_block()));
}

const float* JointSolver::sinr(Filter& filter) const {
    if (filter.sinr.empty()) {
        filter.sinr.resize(streams_ * sum_places_.size());
        float* target = filter.sinr.data();
        for (size_t stream = 0; stream < streams_; ++stream)
            for (const std::uint32_t place : sum_places_) {
                const Complex sum = filter.sums[place + stream * lattice_.segments];
                *target++ = sum.real() > min_gain ? sum.real() / sum.imag() : 0;
            }
    }
    return filter.sinr.data();
}

void JointSolver::solve(Filter& filter, const Complex* const* spectra, Complex* symbols) {
    Bins bins[max_antennas];
    for (size_t live = 0; live < problem_.antennas; ++live)
        bins[live] = stage(spectra[live], live * (streams_ + 1) + streams_);
    use(filter);
    kernels_.solve(problem_, bins, solution_.data());
    for (size_t stream = 0; stream < streams_; ++stream)
        to_symbols(&solution_[stream * lattice_.lanes],
                   symbols + stream * waveform_.symbols_per_block());
}

void JointSolver::to_symbols(const Complex* solution, Complex* symbols) {
    if (lattice_.on_symbols)
        return gather(solution, solution_places_, symbols);
    const size_t M = waveform_.subsymbols(), active = waveform_.active_subcarriers().size();
    const size_t lanes = lattice_.lanes, component = streams_ * lanes;
    const size_t pitch = lattice_.shared * component;
    for (size_t first = 0; first < lattice_.systems; first += lanes) {
        const size_t end = std::min(first + lanes, lattice_.systems);
        // The second component of system u is the value at M - u, unless that is u itself.
        const size_t low = std::max<size_t>(first, 1), high = std::min(end, divide_up(M, 2));
        for (const auto& [place, entry, length] : runs_) {
            const Complex* source = solution + place;
            transpose_(source, pitch, length, end - first, &spectra_[first * active + entry],
                       active);
            if (lattice_.mirrored && low < high)
                transpose_(source + component + (low - first), pitch, length, high - low,
                           &spectra_[(M - low) * active + entry],
                           -static_cast<std::ptrdiff_t>(active));
        }
        solution += lattice_.rows * pitch;
    }
    (*transform_)(spectra_.data(), grid_.empty() ? symbols : grid_.data(),
                  {nullptr, turns_.empty() ? nullptr : turns_.data()});
    if (!grid_.empty())
        transpose_(grid_.data(), active, M, active, symbols, M);
}

} // namespace gfdm_lmmse
