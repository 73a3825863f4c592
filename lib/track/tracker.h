// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "acquire/stream_search.h"
#include "track/antenna_track.h"
#include "track/demodulator.h"

namespace gfdm_lmmse {

/// Follows the channel, its gain, the carrier, the sample clock and the noise from a preamble on,
/// block by block, for any waveform and count of streams. A block's own decisions are its pilot.
/// docs/tracking.md derives it, in the same words.
class Tracker {
public:
    /// What became of a block, from the best to the worst.
    enum class Verdict {
        trusted,
        distrusted, ///< it fits badly, or the phase may have slipped before it
        noise,      ///< its symbols are noise, and it has taught nothing
        not_finite,
    };
    enum class Care {
        glance,   ///< the taps stay as the preamble gave them, and a bad block is only reported
        thorough, ///< whatever a block needs
    };

    /// `points` give the symbols' power, which is 1 without them.
    Tracker(const Waveform& waveform, const Pilot& pilot, size_t antennas,
            const std::vector<Complex>& points = {});

    /// What a Demodulator of this tracker's blocks is made from.
    const Spectrum& spectrum() const { return spectrum_; }
    /// The training blocks of several streams, whose bodies are `period` apart, for train().
    Stretch training_stretch(const Waveform& waveform, const Training& training,
                             size_t period) const;

    void start(const Acquisition& acquisition, const History& samples, Care care);
    /// From here on it only glances. Several streams need all its care up to their training.
    void relax() { care_ = Care::glance; }
    /// Tells the streams apart. `body` is that of the first training block.
    Verdict train(const Training& training, Stretch& stretch, Position body,
                  const History& samples);

    /// Where the window of the next block starts, if its body is sent from `body` on.
    Position window(Position body) const { return body - lead_; }

    /// Each moves on to the next block, and leaves its symbols and their SINRs in `kind`. A `hint`
    /// is a guess of the symbols, such as a decoder's.
    Verdict follow(Demodulator& kind, Position body, const History& samples,
                   const Constellation& constellation, const Complex* hint = nullptr);
    Verdict learn(Demodulator& kind, Position body, const History& samples,
                  const Constellation& constellation, const Complex* sent);
    /// This one keeps the channel as the preamble gave it, and decides nothing.
    Verdict hold(Stretch& stretch, Position body, const History& samples);

    /// Makes the last block's samples() and responses(), for an equalizer.
    void present();
    /// N values, and N for each stream. Loud bands are turned down, so that the noise is white.
    const Complex* samples(size_t antenna) const { return antennas_[antenna].samples(); }
    const Complex* responses(size_t antenna) const { return antennas_[antenna].responses(); }
    double noise_variance(size_t antenna) const;
    /// It changes whenever responses or noise do.
    size_t revision() const { return revision_; }
    /// Whether the last block found the channel as still as the radio was sound.
    bool steady() const { return !moving() && gain_.calm() && unfit_blocks_ == 0; }
    /// Radians per sample.
    double frequency() const { return gain_.phase.rate; }
    /// The variance of the phase that is predicted for a block.
    double phase_variance(Position body) const { return gain_.variance_at(double(window(body))); }

private:
    /// A way in which a block may differ from its prediction.
    struct Guess {
        GainCurve curve;
        Delay delay = 0;
        double phase = 0;
        bool zeros = false;
        const Complex* symbols = nullptr;
    };
    /// A guess after its rounds: the noise over the usual one, and the last decisions' fit.
    struct Outcome {
        double growth;
        Fit fit;
    };

    template <class Action>
    void for_each_live(const Action& action) {
        for (AntennaTrack& track : antennas_)
            if (track.alive())
                action(track);
    }
    /// The mean of value(track) over the antennas, each weighted by its SNR.
    template <class Value>
    auto mean(const Value& value) const {
        decltype(value(antennas_[0])) sum = 0;
        for (const AntennaTrack& track : antennas_)
            if (track.alive())
                sum += value(track) * spectrum_.power * track.summary().power / track.noise();
        return sum / snr();
    }
    double snr() const;
    double growth() const;
    bool moving() const;

    // pilots.cc: known samples.
    void study();

    // tracker.cc: from block to block.
    bool begin(Stretch& stretch, Position window, const History& samples);
    Verdict track(Demodulator& kind, Position body, const History& samples,
                  const Constellation& constellation, const Complex* hint, bool known);
    bool asleep() const;
    std::optional<Verdict> glance(const Complex* sent);
    void predict();
    Verdict judge(const Outcome& outcome);
    void place_window();
    void move_window();

    // rounds.cc: within a block.
    void cut();
    void align();
    void tune(double extra_noise);
    Fit decide(const Guess& guess);
    void correct_clock(const Fit& fit);
    double clock_rate() const;
    std::array<Nuisance, 2> tap_errors() const;
    double correct(bool slopes);
    void assume(const Guess& guess);
    Outcome converge(const Guess& guess);

    // rescue.cc: when a block does not fit.
    void settle_level();
    Outcome explain(const Complex* hint);
    double jump() const;
    bool may_slip(double step) const;
    double score(const Guess& guess);
    Guess with_phases(Guess guess);
    Guess with_level_step(double& evidence);
    Guess with_slip();
    Guess with_delay_step(double unchanged);

    const Kernels& kernels_ = current_kernels();
    const Pilot pilot_;
    const Spectrum spectrum_;
    const double period_; ///< of the blocks
    Stretch preamble_;
    std::deque<AntennaTrack> antennas_;
    GainFit gain_fit_;
    Evidence evidence_;
    std::vector<GainFit::Antenna> models_;

    // The state between blocks.
    Care care_ = Care::glance;
    Gain gain_;
    std::optional<Gain> coasted_; ///< the gain without the last block, if that did not fit
    Drift clock_;                 ///< the delay of all paths, at `time_`
    double delay_ = 0;            ///< the part of it that is in the responses
    double time_ = 0, taps_time_ = 0;
    Delay lead_ = 0, placement_ = 0; ///< the lead, and what it would be without the clock
    size_t blocks_ = 0, updates_ = 0, sleep_ = 0, slept_ = 0, unfit_blocks_ = 0;
    double mean_misfit_ = 1, preamble_rate_variance_ = 0;
    double unseen_phase_ = 0; ///< the variance that the last block left of the phase
    bool slipped_ = false;
    Verdict verdict_ = Verdict::trusted;
    size_t revision_ = 0, presented_ = 0, tuned_ = 0;

    // The state within a block.
    Stretch* stretch_ = nullptr;
    Demodulator* kind_ = nullptr;
    const Constellation* constellation_ = nullptr;
    const Complex* raw_[max_antennas] = {};
    Gain predicted_gain_, assumed_gain_;
    Drift predicted_clock_, assumed_clock_;
    GainCurve curve_;
    double heard_ = 0;  ///< the samples' power over the noise, summed over the antennas
    double excess_ = 1; ///< the noise of a block that taught nothing, over the known one
    bool known_ = false, touched_ = false, turned_ = false;
};

} // namespace gfdm_lmmse
