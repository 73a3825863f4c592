// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/equalizer.h>

#include "acquire/loops.h"
#include "core/demapper.h"

namespace gfdm_lmmse {

/// The points that decisions choose from.
struct Constellation {
    explicit Constellation(const std::vector<Complex>& points);

    const Demapper demapper;
    /// The mean square distance from anywhere among the points to the nearest, over their power.
    /// Decisions on mere noise are that far off.
    double blur = 0;
};

/// The linear equalizer with soft decisions behind it, for the sake of tracking.
class Demodulator {
public:
    /// `waveform` has no prefix. `points` give the symbols' power, which is 1 without them.
    Demodulator(const Waveform& waveform, size_t antennas, const std::vector<Complex>& points = {});

    void tune(size_t antenna, const Complex* response, double noise_variance);
    /// Takes N samples of each antenna. `symbols` has room for pitch() values.
    void equalize(const Complex* const* bodies, Complex* symbols);
    /// For symbols that were equalized elsewhere.
    void assume(const std::vector<float>& sinr);
    /// Fills means() and variances(), and compares the symbols with them.
    Agreement decide(const Demapper& demapper, const Complex* symbols);
    /// Compares the symbols with those that were sent.
    Agreement compare(const Complex* sent, const Complex* symbols);

    /// The symbols of a block, and zeros up to whole SIMD vectors.
    size_t pitch() const { return means_.size(); }
    /// As the equalizer gives it.
    const std::vector<float>& sinr() const { return sinr_; }
    const Complex* means() const { return means_.data(); }
    /// Relative to the symbols' power.
    const float* variances() const { return variances_.data(); }
    const float* symbol_sinr() const { return symbol_sinr_.data(); }
    /// The subcarrier of each symbol.
    const std::vector<size_t>& subcarriers() const { return subcarriers_; }
    /// The middle of the occupied band in radians per sample, from which Agreement's frequencies
    /// count.
    double centre() const { return centre_; }
    /// The sum of the symbols' SINRs.
    double total_sinr() const { return total_sinr_; }

    const Waveform waveform;

private:
    void spread_sinr();

    const Kernels& kernels_ = current_kernels();
    const Loops loops_ = current_loops();
    Equalizer equalizer_;
    bool retuned_ = true;
    double centre_ = 0, total_sinr_ = 0;
    std::vector<size_t> subcarriers_;
    std::vector<std::uint32_t> sinr_index_;
    std::vector<float> sinr_;
    AlignedVector<Complex> means_;
    AlignedVector<float> variances_, symbol_sinr_, frequencies_;
};

} // namespace gfdm_lmmse
