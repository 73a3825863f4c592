// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/aligned.h"
#include "equalizer/joint/footprint.h"

#include <cstdint>

namespace gfdm_lmmse {

/// How a waveform's independent systems lie in SIMD lanes, and how large their blocks are.
///
/// Each system is a ring of nodes, the subcarriers, with a row of bins between two neighbours. An
/// empty node stands for each gap in the allocation. With all subsymbols active there is a system
/// for each residue u of the bins modulo M, whose unknown at node k is the Footprint's D_k[u], and
/// with mirrored weights also conj(D_k[-u]). With empty subsymbols there is one system, whose
/// unknowns are a subcarrier's symbols in an orthonormal basis.
///
/// Lanes run over the systems. Where these would leave half of a vector idle, the ring is cut into
/// segments that lie side by side: lane = position * systems + system. Positions are in
/// bit-reversed order, so that neighbouring segments are always half of the lanes in use apart.
struct LatticeShape {
    LatticeShape(const Waveform& waveform, const Footprint& footprint, size_t lanes);

    static constexpr size_t empty = SIZE_MAX;
    struct Node {
        size_t subcarrier, entry; ///< the entry among the active subcarriers, or `empty`
    };

    /// The node that a segment's row starts at. The row `rows` gives the node after the segment.
    const Node& node(size_t position, size_t row) const;

    size_t lanes, systems, groups, segments = 1;
    size_t rows;        ///< in each segment
    bool on_symbols;    ///< there are empty subsymbols
    bool mirrored;      ///< the second of two components is the conjugate mirror image
    size_t inner = 0;   ///< the unknowns of a node and stream that no neighbour's bins hold
    size_t shared = 1;  ///< the others
    size_t outputs = 1; ///< the gains that a node has for each stream
    std::vector<size_t> shared_residues; ///< on symbols: the u of the bins that two nodes share
    std::vector<Node> nodes;
};

/// The bins of every row and their weights, a vector at a time.
struct Lattice : LatticeShape {
    Lattice(const Waveform& waveform, const Footprint& footprint, const LatticeShape& shape);

    /// One bin for each lane.
    struct Slot {
        std::uint32_t bin;     ///< the first of consecutive bins, or the place in `staged_bins`
        std::uint32_t weights; ///< the place in `weights`
        bool staged, conjugate;
    };

    /// Slots from first_slot[2i] on belong to row i, counted through the groups. They have a weight
    /// for each shared unknown of the node before the row, and then of the node after it. Those
    /// from first_slot[2i + 1] on have one for each inner and shared unknown of the first alone.
    std::vector<std::uint32_t> first_slot;
    std::vector<Slot> slots;
    AlignedVector<float> weights;           ///< [unknown][real, imaginary][lane] for a slot
    std::vector<std::uint32_t> staged_bins; ///< bins that must be copied into the lanes' order
    /// [group][component][lane]: 1 where an unknown counts towards its node's gain, else 0.
    AlignedVector<float> counted;
    /// On symbols: [subsymbol][unknown], the symbols that each unknown stands for.
    std::vector<ComplexDouble> basis;
};

} // namespace gfdm_lmmse
