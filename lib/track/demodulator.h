// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/equalizer.h>
#include <gfdm_lmmse/modulator.h>

#include "track/constellation.h"
#include "track/gain.h"
#include "track/stretch.h"

namespace gfdm_lmmse {

/// What a block's symbols say when they are held against their decisions.
struct Fit {
    /// Their mean square distance over what the assumed noise explains, which is 1 if all is well.
    double misfit;
    /// The same over the constellation's blur. It is near 1 if the symbols are mere noise.
    double scatter;
    /// How far the phase at the centre frequency and the delay are off, with inverse variances.
    double phase = 0, phase_precision = 0, delay = 0, delay_precision = 0;
    /// The part of the misfit that the phase explains.
    double turned = 0;
};

/// One kind of block, from samples to soft decisions and back to a spectrum.
class Demodulator {
public:
    /// `points` give the symbols' power, which is 1 without them.
    Demodulator(const Waveform& waveform, const Spectrum& spectrum, size_t antennas, size_t streams,
                const std::vector<Complex>& points = {});

    /// Takes N values for each stream.
    void tune(size_t antenna, const Complex* responses, double noise_variance);
    /// Takes N samples of each antenna, and fills symbols() and sinr().
    void equalize(const Complex* const* bodies);
    /// Makes the soft decisions. With `zeros` a symbol may also be zero. The SINRs are divided by
    /// `misfit`.
    Fit decide(const Constellation& constellation, bool zeros = false, double misfit = 1);
    /// Takes the symbols that were sent for the decisions.
    Fit compare(const Constellation& constellation, const Complex* sent);
    /// Gives the stretch the extrinsic means of the decisions, and their doubt. If that is above
    /// `harmless` times the symbols' power, it gets the posterior means too.
    void refer(double harmless);

    /// The symbols' phase at several times in the block, as far as their symmetry lets it show.
    std::vector<GainCurve::Knot> phases(const Constellation& constellation) const;

    /// Turns the symbols back by `phase`, and divides their SINRs by `misfit` until the next block.
    void correct(double phase, double misfit);
    /// The share of the symbols that lie far enough from their decisions for some to be wrong.
    double far_share(const Constellation& constellation) const;
    /// Whether decide() took nearly all symbols for zeros.
    bool idle() const { return idle_; }

    /// Stream after stream, as the equalizer gives them.
    const Complex* symbols() const { return symbols_.data(); }
    const std::vector<float>& sinr() const { return stated_sinr_; }
    /// The symbols of all streams in a block.
    size_t count() const { return entries_.size(); }

    const Waveform waveform; ///< without prefix
    Stretch stretch;

private:
    void group_subsymbols();
    void weigh(const Constellation* constellation, float factor = 1);
    void allow_zeros(double power);
    Fit fit(const Constellation& constellation);

    const Kernels& kernels_ = current_kernels();
    const Loops loops_ = current_loops();
    const size_t streams_;
    Equalizer equalizer_;
    Modulator modulator_;
    AlignedVector<float> density_;
    /// For each symbol, its entry in the SINRs and its group, which is one past the last for none.
    std::vector<std::uint32_t> entries_, group_of_;
    std::vector<double> group_times_;
    /// For each entry: its SINR, its subcarrier's place among all streams', and its frequency.
    std::vector<float> sinr_, stated_sinr_, entry_shares_, entry_frequencies_;
    std::vector<std::uint32_t> entry_subcarriers_;
    std::vector<float> subcarrier_doubts_;
    /// For each symbol, and zeros up to whole SIMD vectors.
    AlignedVector<Complex> symbols_, means_, scratch_, samples_;
    AlignedVector<float> variances_, symbol_sinr_, shares_, frequencies_;
    /// Sums over the symbols: their SINRs, their doubt, the share that the decisions really had,
    /// and their information times 1, f and f^2.
    double total_sinr_ = 0, total_share_ = 0, total_variance_ = 0, copied_ = 0,
           information_[3] = {};
    const Constellation* weighed_for_ = nullptr; ///< null for symbols that are known
    float factor_ = 1;
    bool retuned_ = true, weighed_ = false, zeros_ = false, idle_ = false;
};

} // namespace gfdm_lmmse
