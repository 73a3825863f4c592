// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "tones/tone_tracker.h"

#include <deque>
#include <optional>

namespace gfdm_lmmse {

/// What a ToneRemover must know of the wanted signal and of the receiver behind it.
struct ToneOptions {
    /// The samples for which the signal itself may be one tone, as a user's preamble may.
    size_t patience = 0;
    /// Whether single subcarriers may carry equal symbols for ever, as unscrambled ones may.
    bool pilots = false;
    /// Leaves a constant offset in, for a receiver that estimates it from each preamble. To that,
    /// the start of its removal would be a step in the middle of a burst.
    bool keep_dc = true;
};

/// Finds steady tones in a stream and subtracts them, with no delay: each hop loses what the hops
/// before it predict. Hops lie at fixed places, so no bit depends on how the stream is cut.
/// Antennas are treated apart.
class ToneRemover {
public:
    static constexpr size_t max_tones = 8;

    ToneRemover(const Waveform& waveform, size_t antennas, const ToneOptions& options = {});

    /// Takes an antenna's next samples and returns them without their tones. The result is
    /// `samples` itself while there are none, or else is valid until that antenna's next call.
    const Complex* remove(size_t antenna, const Complex* samples, size_t count) {
        return antennas_[antenna].remove(samples, count);
    }

    /// The tones that are being subtracted, on the antenna that has most.
    size_t tones() const;
    /// Starts a new stream.
    void reset();

private:
    class Antenna {
    public:
        Antenna(const Waveform& waveform, const ToneOptions& options);
        const Complex* remove(const Complex* samples, size_t count);
        size_t tones() const { return in_force_; }
        void reset();

    private:
        /// It is on trial, and stays in the output, until it has proved steady.
        struct Tone {
            Tone(const Line& line, size_t samples) : tracker(line), trial(samples) {}

            ToneTracker tracker;
            size_t trial, steady = 0; ///< the samples in a row that must show it, and that did
            bool in_force = false;
            std::array<Complex, ToneTracker::hop> wave{}; ///< the prediction for this hop
        };

        /// A finder that rests between its windows.
        struct Search {
            /// Takes a hop. Returns the lines of the window that it completes, if any.
            std::vector<Line> take(const Complex* samples);
            /// Looks again after at most so many windows' time, and then ever more seldom.
            void hasten(size_t windows);

            LineFinder finder;
            size_t longest_pause; ///< in windows
            size_t pause = 0;
            size_t rest = 0; ///< the hops until its next window
        };

        size_t subtract(size_t count);
        void end_hop();
        bool close(double first, double second) const;
        bool follow_tones();
        bool adopt(const std::vector<Line>& lines);
        void predict();

        const Kernels& kernels_ = current_kernels();
        const ToneOptions options_;
        const double density_; ///< of the signal in its band, over that of white noise as strong
        /// Short and frequent windows find strong tones soon, and weak ones between bursts. Long
        /// and rare ones find weak tones under bursts, and tell close ones apart.
        Search glance_, survey_;
        /// Among few subcarriers a still weaker tone does harm. It could not be told from a pilot.
        std::optional<Search> census_;
        std::vector<Tone> tones_;
        size_t in_force_ = 0, filled_ = 0;
        double harm_ = 0;   ///< the evidence that subtracting has begun to add power
        bool lost_ = false; ///< whether that ended the tones during this hop
        AlignedVector<Complex> hop_, prediction_, cleaned_, output_;
    };

    std::deque<Antenna> antennas_;
};

} // namespace gfdm_lmmse
