// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/joint/lattice.h"

#include <Eigen/Core>
#include <Eigen/Householder>

#include <algorithm>
#include <string>
#include <unordered_map>

namespace gfdm_lmmse {
namespace {

using Offset = std::ptrdiff_t;

/// The active subcarriers and the first empty one of each gap. A gap comes first, so that the
/// solver finds the ring open.
std::vector<LatticeShape::Node> ring_of(const Waveform& waveform) {
    const size_t K = waveform.subcarriers();
    std::vector<size_t> entries(K, LatticeShape::empty);
    for (size_t entry = 0; entry < waveform.active_subcarriers().size(); ++entry)
        entries[waveform.active_subcarriers()[entry]] = entry;
    std::vector<LatticeShape::Node> nodes;
    for (size_t k = 0; k < K; ++k)
        if (entries[k] != LatticeShape::empty || entries[(k + K - 1) % K] != LatticeShape::empty)
            nodes.push_back({k, entries[k]});
    const auto is_empty = [](const auto& node) { return node.entry == LatticeShape::empty; };
    std::rotate(nodes.begin(), std::find_if(nodes.begin(), nodes.end(), is_empty), nodes.end());
    return nodes;
}

/// Whether the bin at this offset from a subcarrier also holds a neighbour.
bool overlaps(const Footprint& footprint, Offset offset, Offset spacing) {
    return footprint.reaches(offset) &&
           footprint.reaches(offset < 0 ? offset + spacing : offset - spacing);
}

ComplexDouble unitary_dft(size_t u, size_t m, size_t M) {
    return std::polar(1 / std::sqrt(static_cast<double>(M)), -2 * pi * (u * m % M) / M);
}

/// An orthonormal basis of a subcarrier's symbols, in which only the last `shared` unknowns reach
/// bins that hold a neighbour. The others can be eliminated before the chain is solved.
std::vector<ComplexDouble> basis_of(const Waveform& waveform, const LatticeShape& shape) {
    const auto& subsymbols = waveform.active_subsymbols();
    const Eigen::Index count = subsymbols.size();
    Eigen::MatrixXcd turn = Eigen::MatrixXcd::Identity(count, count);
    Eigen::VectorXcd column(count), work(count);
    // A QR decomposition, one reflection for each shared residue.
    for (Eigen::Index i = 0; shape.inner > 0 && i < Eigen::Index(shape.shared_residues.size());
         ++i) {
        for (Eigen::Index m = 0; m < count; ++m)
            column[m] = std::conj(
                unitary_dft(shape.shared_residues[i], subsymbols[m], waveform.subsymbols()));
        Eigen::VectorXcd rest = turn.bottomRows(count - i).lazyProduct(column);
        ComplexDouble tau;
        double beta;
        rest.makeHouseholderInPlace(tau, beta);
        turn.bottomRows(count - i).applyHouseholderOnTheLeft(rest.tail(count - i - 1), tau,
                                                             work.data());
    }
    std::vector<ComplexDouble> basis;
    for (Eigen::Index m = 0; m < count; ++m)
        for (Eigen::Index unknown = 0; unknown < count; ++unknown)
            basis.push_back(std::conj(turn(count - 1 - unknown, m)));
    return basis;
}

class Builder {
public:
    Builder(const Waveform& waveform, const Footprint& footprint, Lattice& lattice)
        : waveform_(waveform), footprint_(footprint), lattice_(lattice), M_(waveform.subsymbols()),
          spacing_(waveform.spacing()), unknowns_(lattice.inner + lattice.shared),
          unit_(1 / std::sqrt(static_cast<double>(waveform.interpolation()))) {
        if (!lattice.on_symbols)
            return;
        spectra_.resize(M_ * unknowns_);
        for (size_t u = 0; u < M_; ++u)
            for (size_t m = 0; m < unknowns_; ++m) {
                const ComplexDouble term = unitary_dft(u, waveform.active_subsymbols()[m], M_);
                for (size_t unknown = 0; unknown < unknowns_; ++unknown)
                    spectra_[u * unknowns_ + unknown] +=
                        term * lattice.basis[m * unknowns_ + unknown];
            }
    }

    void add_row(size_t group, size_t row) {
        if (lattice_.on_symbols) {
            for (Offset offset = 0; offset < spacing_; ++offset)
                if (overlaps(footprint_, offset, spacing_))
                    add_shared_bin(row, offset);
        } else {
            for (size_t repeat = 0; repeat < spacing_ / M_ + 2; ++repeat)
                add_residues(group, row, repeat, false);
            if (lattice_.mirrored)
                add_residues(group, row, 0, true);
        }
        lattice_.first_slot.push_back(lattice_.slots.size());
        if (lattice_.on_symbols)
            for (Offset offset = -spacing_; offset < spacing_; ++offset)
                if (footprint_.reaches(offset) && !overlaps(footprint_, offset, spacing_))
                    add_own_bin(row, offset);
        lattice_.first_slot.push_back(lattice_.slots.size());
    }

private:
    using Node = LatticeShape::Node;

    Footprint::Weights weights(const Node& node, Offset offset) const {
        return node.entry == Lattice::empty ? Footprint::Weights{}
                                            : footprint_.weights(node.subcarrier, offset);
    }

    size_t bin_at(const Node& node, Offset offset) const {
        return wrap(static_cast<Offset>(node.subcarrier) * spacing_ + offset, waveform_.bins());
    }

    /// A row's bins lie below the node after it, also where the node before it stands for a gap.
    size_t first_bin(size_t position, size_t row) const {
        return bin_at(lattice_.node(position, row + 1), -spacing_);
    }

    /// For each system, one bin of the row with its residue, or with the opposite one.
    void add_residues(size_t group, size_t row, size_t repeat, bool conjugate) {
        start(2 * lattice_.shared);
        const size_t first_system = group * lattice_.lanes;
        const size_t count = std::min(lattice_.lanes, lattice_.systems - first_system);
        for (size_t position = 0; position < lattice_.segments; ++position) {
            const size_t first = first_bin(position, row), base = (first / M_ + repeat) * M_;
            for (size_t i = 0; i < count; ++i) {
                const size_t u = first_system + i, lane = position * lattice_.systems + i;
                const size_t bin = base + (conjugate && u > 0 ? M_ - u : u);
                const Offset offset = static_cast<Offset>(bin) - static_cast<Offset>(first);
                if (offset < 0 || offset >= spacing_)
                    continue;
                for (size_t side = 0; side < 2; ++side) {
                    const auto [direct, mirrored] = weights(lattice_.node(position, row + side),
                                                            side ? offset - spacing_ : offset);
                    const size_t unknown = side * lattice_.shared;
                    set(lane, bin, unknown, conjugate ? std::conj(mirrored) : direct);
                    if (lattice_.mirrored)
                        set(lane, bin, unknown + 1, conjugate ? std::conj(direct) : mirrored);
                }
            }
        }
        finish(conjugate);
    }

    ComplexDouble symbol_weight(const Node& node, Offset offset, size_t unknown) const {
        return ComplexDouble(weights(node, offset).direct) *
               spectra_[wrap(offset, M_) * unknowns_ + unknown];
    }

    void add_shared_bin(size_t row, Offset offset) {
        start(2 * lattice_.shared);
        for (size_t lane = 0; lane < lattice_.segments; ++lane)
            for (size_t side = 0; side < 2; ++side)
                for (size_t i = 0; i < lattice_.shared; ++i)
                    set(lane, first_bin(lane, row) + offset, side * lattice_.shared + i,
                        symbol_weight(lattice_.node(lane, row + side),
                                      side ? offset - spacing_ : offset, lattice_.inner + i));
        finish(false);
    }

    void add_own_bin(size_t row, Offset offset) {
        start(unknowns_);
        for (size_t lane = 0; lane < lattice_.segments; ++lane) {
            const Node& node = lattice_.node(lane, row);
            for (size_t unknown = 0; unknown < unknowns_; ++unknown)
                set(lane, bin_at(node, offset), unknown, symbol_weight(node, offset, unknown));
        }
        finish(false);
    }

    void start(size_t unknowns) {
        bins_.assign(lattice_.lanes, unused);
        weights_.assign(2 * unknowns * lattice_.lanes, 0.0f);
    }

    void set(size_t lane, size_t bin, size_t unknown, ComplexDouble weight) {
        if (weight == 0.0)
            return;
        bins_[lane] = bin;
        weights_[2 * unknown * lattice_.lanes + lane] = unit_ * weight.real();
        weights_[(2 * unknown + 1) * lattice_.lanes + lane] = unit_ * weight.imag();
    }

    /// Adds the slot unless it is empty. Most rows are alike, and share their weights.
    void finish(bool conjugate) {
        const auto used = std::min_element(bins_.begin(), bins_.end());
        if (*used == unused)
            return;
        const Offset first = *used - (used - bins_.begin());
        bool staged = first < 0;
        for (size_t lane = 0; lane < bins_.size(); ++lane)
            staged |= bins_[lane] != unused && bins_[lane] != first + static_cast<Offset>(lane);
        const size_t place = staged ? lattice_.staged_bins.size() : first;
        if (staged)
            for (const Offset bin : bins_)
                lattice_.staged_bins.push_back(bin == unused ? 0 : bin);

        const auto [known, is_new] =
            places_.try_emplace(std::string(reinterpret_cast<const char*>(weights_.data()),
                                            weights_.size() * sizeof(float)),
                                lattice_.weights.size());
        if (is_new)
            lattice_.weights.insert(lattice_.weights.end(), weights_.begin(), weights_.end());
        lattice_.slots.push_back(
            {static_cast<std::uint32_t>(place), known->second, staged, conjugate});
    }

    static constexpr Offset unused = PTRDIFF_MAX;

    const Waveform& waveform_;
    const Footprint& footprint_;
    Lattice& lattice_;
    const size_t M_;
    const Offset spacing_;
    const size_t unknowns_;
    const double unit_;                  ///< makes both DFTs unitary
    std::vector<ComplexDouble> spectra_; ///< [u][unknown]: the DFT of the basis
    std::vector<Offset> bins_;
    std::vector<float> weights_;
    std::unordered_map<std::string, std::uint32_t> places_;
};

} // namespace

LatticeShape::LatticeShape(const Waveform& waveform, const Footprint& footprint, size_t lane_count)
    : lanes(lane_count), systems(waveform.subsymbols()), on_symbols(!waveform.all_subsymbols()),
      mirrored(footprint.mirrored()), nodes(ring_of(waveform)) {
    const size_t M = waveform.subsymbols();
    if (mirrored) {
        systems = M / 2 + 1;
        shared = 2;
    }
    if (on_symbols) {
        const auto spacing = static_cast<Offset>(waveform.spacing());
        std::vector<bool> is_shared(M);
        for (Offset offset = -spacing; offset < spacing; ++offset)
            if (overlaps(footprint, offset, spacing))
                is_shared[wrap(offset, M)] = true;
        for (size_t u = 0; u < M; ++u)
            if (is_shared[u])
                shared_residues.push_back(u);
        systems = 1;
        outputs = waveform.active_subsymbols().size();
        shared = std::clamp<size_t>(shared_residues.size(), 1, outputs);
        inner = outputs - shared;
    }
    groups = divide_up(systems, lanes);

    // A gap can take any number of empty nodes, but a closed ring must divide evenly.
    const Node first = nodes.front();
    while (2 * segments * systems <= lanes && 2 * segments <= nodes.size() &&
           (first.entry == empty || nodes.size() % (2 * segments) == 0))
        segments *= 2;
    rows = divide_up(nodes.size(), segments);
    nodes.resize(rows * segments, first);
}

const LatticeShape::Node& LatticeShape::node(size_t position, size_t row) const {
    size_t segment = 0;
    for (size_t bit = 1; bit < segments; bit *= 2)
        segment = 2 * segment + ((position & bit) != 0);
    const size_t index = segment * rows + row;
    return nodes[index == nodes.size() ? 0 : index];
}

Lattice::Lattice(const Waveform& waveform, const Footprint& footprint, const LatticeShape& shape)
    : LatticeShape(shape), first_slot{0} {
    if (on_symbols)
        basis = basis_of(waveform, shape);
    Builder builder(waveform, footprint, *this);
    for (size_t group = 0; group < groups; ++group)
        for (size_t row = 0; row < rows; ++row)
            builder.add_row(group, row);
    if (on_symbols)
        return;

    counted.resize(groups * shared * lanes);
    for (size_t position = 0; position < segments; ++position)
        for (size_t u = 0; u < systems; ++u) {
            float* flag = &counted[u / lanes * shared * lanes + position * systems + u % lanes];
            *flag = 1;
            // Where -u is u, the second component repeats the first.
            if (mirrored && 2 * u % waveform.subsymbols() != 0)
                flag[lanes] = 1;
        }
}

} // namespace gfdm_lmmse
