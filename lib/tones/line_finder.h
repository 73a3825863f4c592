// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/aligned.h"
#include "core/fft.h"
#include "simd/kernels.h"

namespace gfdm_lmmse {

/// A sinusoid that was seen in a window of the stream.
struct Line {
    ComplexDouble value; ///< in the middle of the window
    double frequency;    ///< radians per sample
    double noise;        ///< the power of white noise as dense as what surrounds the line
    size_t window;       ///< the window's length
};

/// Looks at windows of a stream for spectral lines that cannot be the wanted signal's.
///
/// A preamble, a repeated burst and a run of equal symbols have lines too, as steady as any tone.
/// But theirs come in crowds, so a line counts only if it has few rivals of about its strength.
class LineFinder {
public:
    /// \param most the rivals, itself included, that a line may have in the whole spectrum
    /// \param pilots whether a lone subcarrier may carry equal symbols
    LineFinder(size_t length, size_t subcarriers, size_t most, bool pilots);

    size_t length() const { return window_.size(); }

    /// Takes the window's next samples, which must not overrun it. Returns whether it is full.
    bool take(const Complex* samples, size_t count);
    /// The lines in the full window, strongest first. The next window starts empty.
    std::vector<Line> find();
    void clear() { filled_ = 0; }

private:
    float power(std::ptrdiff_t bin) const { return powers_[bin & (length() - 1)]; }
    void transform();
    bool crowded(std::ptrdiff_t first, std::ptrdiff_t end, float level, size_t most) const;
    double surroundings(std::ptrdiff_t bin, float ceiling) const;
    Line measure(std::ptrdiff_t bin, double surroundings) const;

    const Kernels& kernels_ = current_kernels();
    const Fft transform_;
    const double bins_per_subcarrier_;
    const std::ptrdiff_t reach_; ///< the bins on each side that are a line's neighbourhood
    const size_t most_;
    const bool pilots_;
    AlignedVector<Complex> window_, samples_, spectrum_, twiddles_, part_, part_spectrum_;
    std::vector<float> powers_;
    size_t filled_ = 0;
};

} // namespace gfdm_lmmse
