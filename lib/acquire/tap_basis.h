// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "acquire/loops.h"
#include "acquire/taps.h"

namespace gfdm_lmmse {

/// The Gram matrix of a signal's delayed copies, column after column, each padded to the pitch.
struct Gram {
    size_t count = 0, pitch = 0;
    AlignedVector<Complex> columns;

    /// From entry(row, column) for row >= column. `ridge`, a share of the mean diagonal, keeps taps
    /// from growing in an empty band, where the signal does not constrain them.
    template <class Entry>
    Gram(DelaySpan delays, double ridge, const Entry& entry)
        : count(delays.count()), pitch(delays.pitch()), columns(count * pitch) {
        for (size_t column = 0; column < count; ++column)
            for (size_t row = column; row < count; ++row) {
                columns[column * pitch + row] = Complex(entry(row, column));
                columns[row * pitch + column] = std::conj(columns[column * pitch + row]);
            }
        for (size_t index = 0; index < count; ++index)
            floor += static_cast<float>(ridge * columns[index * (pitch + 1)].real() / count);
        for (size_t index = 0; index < count; ++index)
            columns[index * (pitch + 1)] = columns[index * (pitch + 1)].real() + floor;
    }

    float floor = 0; ///< what the ridge added to the diagonal
};

/// Taps made orthonormal by a Cholesky factorization that always takes next the delay which
/// explains most of what is left. A channel then has few strong components, with independent
/// errors, however its paths fall between the samples.
class TapBasis {
public:
    /// Starts empty, for a signal whose correlation with each delayed copy is `correlations`.
    void start(const Gram& gram, const Complex* correlations);
    /// The energy that the best delay would explain, or -1 if all are taken.
    float next_gain() const { return next_gain_; }
    /// That energy for each delay; zero for those taken.
    const float* gains() const { return gains_.data(); }
    /// Takes the best delay, and returns the signal's component along it.
    Complex extend(const Gram& gram);
    /// Starts afresh, and takes every delay that adds more than the ridge, up to `most` of them.
    void span(const Gram& gram, size_t most);

    size_t size() const { return pivots_.size(); }
    /// The place in the span of the delay that a component brought in.
    size_t pivot(size_t component) const { return pivots_[component]; }

    /// The components of the taps that give these correlations.
    void solve(const Complex* correlations, Complex* components) const;
    void to_taps(const Complex* components, Complex* taps) const;

private:
    const Complex* column(size_t component) const { return &columns_[component * pitch_]; }
    void find_next();

    Loops loops_ = current_loops();
    size_t count_ = 0, pitch_ = 0, next_ = 0;
    float floor_ = 0, next_gain_ = 0;
    std::vector<size_t> pivots_;
    AlignedVector<Complex> columns_, correlations_, weights_;
    AlignedVector<float> norms_, inverse_norms_, gains_; ///< of what each delay would add
};

} // namespace gfdm_lmmse
