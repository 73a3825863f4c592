// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "acquire/stream_search.h"
#include "track/antenna_track.h"
#include "track/demodulator.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>

namespace gfdm_lmmse {

/// Follows the channel, its gain, the carrier, the sample clock and the noise from a preamble on,
/// block by block, for any waveform and count of streams. A block's own decisions are its pilot.
/// docs/tracking.md derives it, in the same words.
class Tracker {
public:
    /// What became of a block, from the best to the worst. One is distrusted if it fits badly, or
    /// if the phase may have slipped before it.
    enum class Verdict { trusted, distrusted, noise, not_finite };
    enum class Care {
        glance,   ///< the taps stay as the preamble gave them, and a bad block is only reported
        quick,    ///< the channel may be as far off as the decisions can bear
        thorough, ///< its error must be small beside the noise
    };

    /// `points` give the symbols' power, which is 1 without them.
    Tracker(const Waveform& waveform, const Pilot& pilot, size_t antennas,
            const std::vector<Complex>& points = {});

    /// What the Demodulators and Stretches of this tracker's blocks are made from.
    const Spectrum& spectrum() const { return spectrum_; }

    void start(const Acquisition& acquisition, const History& samples, Care care);
    /// From here on it only glances. Several streams need all its care up to their training.
    void relax() { care_ = Care::glance; }
    /// Tells the streams apart. `body` is that of the first training block.
    Verdict train(const Training& training, Stretch& stretch, Position body,
                  const History& samples);

    /// Where the window of the next block starts, if its body is sent from `body` on.
    Position window(Position body) const;
    /// How many samples before that it would like to see too.
    Position look_back() const { return max_delay_step + max_repeat; }

    /// Moves on to the next block, and leaves its symbols and their SINRs in `kind`. A `hint` is a
    /// guess of the symbols, such as a decoder's, and may be `known` to be right.
    Verdict follow(Demodulator& kind, Position body, const History& samples,
                   const Constellation& constellation, const Complex* hint = nullptr,
                   bool known = false);
    /// This one keeps the channel as the preamble gave it, and decides nothing.
    Verdict hold(Stretch& stretch, Position body, const History& samples);

    /// Makes the last block's samples() and responses(), for an equalizer. Returns whether
    /// responses or noise have changed since the last call.
    bool present();
    /// N values, and N for each stream. Loud bands are turned down, so that the noise is white.
    const Complex* samples(size_t antenna) const { return antennas_[antenna].samples(); }
    const Complex* responses(size_t antenna) const { return antennas_[antenna].responses(); }
    double noise_variance(size_t antenna) const;

    /// Whether the last block found the channel as still as the radio was sound.
    bool steady() const { return !moving() && gain_fit_.calm(now_.phase) && unfit_blocks_ == 0; }
    /// Radians per sample.
    double frequency() const { return now_.phase.rate; }
    /// The variance of the phase that is predicted for a block.
    double phase_variance(Position body) const {
        return now_.phase.at(double(window(body))).value_variance;
    }

private:
    /// The most samples that may have been dropped or doubled at once, and the most of a prefix
    /// that are compared with the block's end.
    static constexpr Delay max_delay_step = 24, max_repeat = 32;
    /// An error below this share of the noise costs under 0.1 dB, and is not worth any work.
    static constexpr double negligible = 0.025;

    /// What is known of all paths together.
    struct Common {
        Course phase, clock;
        double level = 0; ///< the logarithm of a gain that the taps have yet to get
        double taps_time = 0;
        double unvouched = 0; ///< the turn that was taken from blocks which did not fit
        bool slipped = false;
        bool shifted = false; ///< whether samples were dropped or doubled before the last block
    };
    /// All that is known, to return to.
    struct Belief {
        Common common;
        std::vector<AntennaTrack::Knowledge> antennas;
    };
    /// A way in which a block may differ from a prediction.
    struct Guess {
        const Belief* from = nullptr;
        GainCurve curve = {};
        Delay delay = 0;
        double phase = 0;
        bool zeros = false;
        bool bold = false; ///< even decisions that are far off may show new paths and motion
        const Complex* symbols = nullptr;
    };
    /// What a block's decisions allow for.
    struct Signs {
        bool amiss;   ///< a click, or a gain that is not smooth
        bool stepped; ///< a level that has stepped
        bool bold;    ///< new paths, and new motion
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
        decltype(std::invoke(value, antennas_[0])) sum = 0;
        for (const AntennaTrack& track : antennas_)
            if (track.alive())
                sum += std::invoke(value, track) * track.snr();
        return sum / snr();
    }
    template <class Test>
    bool any(const Test& test) const {
        return std::any_of(antennas_.begin(), antennas_.end(), [&](const AntennaTrack& track) {
            return track.alive() && std::invoke(test, track);
        });
    }
    double snr() const;
    bool moving() const { return any(&AntennaTrack::turning); }

    // pilots.cc: known samples.
    bool correct_clock_rate();
    void study();

    // tracker.cc: from block to block.
    void save(Belief& belief);
    void load(const Belief& belief);
    bool begin(Stretch& stretch, Position body, const History& samples);
    bool asleep() const;
    std::optional<Verdict> glance(const Complex* sent);

    void predict();
    Verdict judge(const Outcome& outcome);
    void place_window();

    // rounds.cc: within a block.
    void locate();
    void align();
    void cut();
    void equalize(double extra_noise);
    Fit decide(const Guess& guess, double extra_noise = 0);
    void correct_clock(const Fit& fit);
    bool matters(double clock_rate) const;
    bool clock_may_be_fading() const;
    double correct_gain(const Signs& signs);
    double correct(const Signs& signs);
    void assume(const Guess& guess);
    Outcome converge(const Guess& guess);

    // rescue.cc: when a block does not fit.
    Outcome explain(const Complex* hint);
    bool rescue(double scatter, const std::function<bool(const Guess&)>& fits);
    Guess from(const Belief& belief);
    double jump() const;
    double score(const Guess& guess);
    double hidden_turn(const GainCurve& curve) const;
    Guess with_phases(Guess guess);
    Guess with_turn(double turn);
    Guess with_level_step();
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
    Common now_;
    /// The predictions from the last block that did fit, and from the last one if that did not.
    Belief predicted_, learnt_;
    const Belief* loaded_ = nullptr; ///< the one that the antennas are still equal to
    double delay_ = 0;               ///< the part of the clock's delay that is in the responses
    Delay placement_ = 0;            ///< the window's lead, but for the clock
    size_t blocks_ = 0, updates_ = 0, sleep_ = 0, slept_ = 0, unfit_blocks_ = 0;
    double preamble_rate_variance_ = 0;
    Verdict verdict_ = Verdict::trusted;
    /// The first changes whenever responses or noise do. The others are its value when the
    /// antennas, the demodulator and the caller last got them.
    size_t revision_ = 0, presented_ = 0, tuned_ = 0, handed_out_ = 0;

    // The state within a block.
    Stretch* stretch_ = nullptr;
    Demodulator* kind_ = nullptr;
    const Constellation* constellation_ = nullptr;
    const History* samples_ = nullptr;
    Position body_ = 0, first_ = 0; ///< where the block is sent, and where its window starts
    double time_ = 0;               ///< the window's middle
    Common assumed_;
    double rate_ = 0; ///< the part of the clock's rate that is taken out of the samples
    GainCurve curve_;
    bool known_ = false, turned_ = false;
};

} // namespace gfdm_lmmse
