// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/modulator.h>

#include "acquire/stream_search.h"
#include "track/antenna_track.h"
#include "track/demodulator.h"

namespace gfdm_lmmse {

/// Follows the channel, its gain, the carrier, the sample clock and the noise from a preamble on,
/// block by block. An equalized block is its own pilot: the tracker predicts the channel, and then
/// takes turns at deciding the symbols and at correcting the channel from them.
class Tracker {
public:
    /// What became of a block.
    enum class Verdict {
        followed,
        doubtful, ///< its symbols are noise, though those before it were not
        not_finite,
    };

    /// `kinds` are the waveforms of the blocks, with the main one first. It alone has its prefix.
    /// `points` give the symbols' power, which is 1 without them.
    Tracker(const std::vector<Waveform>& kinds, const Pilot& pilot, size_t antennas,
            const std::vector<Complex>& points = {});

    void start(const Acquisition& acquisition, const History& samples);

    /// Where the window of the next block starts, if its body is sent from `body` on.
    Position window(Position body) const { return body - lead_; }

    /// Each moves on to the next block, and leaves its samples() and response(). A `hint` is a
    /// guess of the symbols, such as a decoder's.
    Verdict follow(size_t kind, Position body, const History& samples,
                   const Constellation& constellation, const Complex* hint = nullptr);
    Verdict learn(size_t kind, Position body, const History& samples, const Complex* symbols);
    /// This one keeps the channel as the preamble gave it.
    Verdict hold(size_t kind, Position body, const History& samples);

    /// N values each. Loud bands are turned down in both, so that the noise is white.
    const Complex* samples(size_t antenna) const { return antennas_[antenna].samples(); }
    const Complex* response(size_t antenna) const { return antennas_[antenna].response(); }
    double noise_variance(size_t antenna) const { return noise_variances_[antenna]; }
    /// Radians per sample.
    double frequency() const { return carrier_.rate; }

private:
    struct Kind {
        Kind(const Waveform& waveform, const Spectrum& spectrum, size_t antennas,
             const std::vector<Complex>& points);

        Stretch stretch;
        Demodulator demodulator;
        Modulator modulator;
        std::vector<std::uint16_t> symbol_bands;
        std::vector<float> band_symbols; ///< how many symbols each band has
        std::vector<float> bin_values;
        AlignedVector<Complex> symbols, samples;
    };

    template <class Action>
    void for_each_live(const Action& action) {
        for (size_t antenna = 0; antenna < antennas_.size(); ++antenna)
            if (antennas_[antenna].alive())
                action(antennas_[antenna], antenna);
    }

    bool begin(Stretch& stretch, Position body, const History& samples);
    void predict(const Stretch& stretch);
    void cut(const Stretch& stretch);
    void tune(Kind& kind, double extra_noise);
    Agreement decide(Kind& kind, const Constellation& constellation);
    void set_reference(Kind& kind, const Complex* symbols);
    void add_doubt(Kind& kind, const Agreement& agreement);
    double correct_carrier(const Stretch& stretch);
    double correct(Stretch& stretch);
    void settle(Stretch& stretch);
    double misfit(Kind& kind, const Constellation& constellation, const GainCurve& curve);
    void find_carrier(Kind& kind, const Constellation& constellation);
    void take_hint(Kind& kind, const Constellation& constellation, const Complex* hint);
    void converge(Kind& kind, const Constellation& constellation);
    void restart(const Stretch& stretch);
    void search(Kind& kind, const Constellation& constellation);
    void carry_over(const Stretch& stretch);
    void finish(Stretch& stretch);
    void move_window(size_t length);
    double snr(bool past) const;
    double clarity(const Constellation& constellation, bool past) const;

    const Kernels& kernels_ = current_kernels();
    const Loops loops_ = current_loops();
    const Pilot pilot_;
    const DelaySpan safe_, delays_;
    const Spectrum spectrum_;
    const double symbol_power_, power_; ///< of a symbol, and of a sample as it is sent
    Stretch preamble_;
    std::deque<Kind> kinds_;
    std::deque<AntennaTrack> antennas_;
    std::vector<double> noise_variances_;
    GainFit gain_fit_;
    TapBasis paths_;
    std::vector<GainFit::Antenna> models_;
    std::vector<float> band_doubts_, band_variances_;

    // The state between blocks. The filters describe the time `time_`, the last block's middle.
    double time_ = 0, step_ = 0, usual_walk_ = 0;
    Drift carrier_;
    Delay lead_ = 0;
    size_t blocks_ = 0;
    double slip_budget_ = 0;
    std::vector<float> delay_profile_;
    double good_signal_ = 0, good_snr_ = 0; ///< at the last block that was not noise
    bool doubtful_ = false;

    // The state within a block.
    const Complex* raw_[max_antennas] = {};
    Drift predicted_carrier_;
    GainCurve curve_;
    double level_ = 0; ///< the logarithm of the gain that went into the taps
    bool moving_ = false, movement_known_ = false, converged_ = false;
};

} // namespace gfdm_lmmse
