// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "acquire/loops.h"
#include "acquire/reference.h"
#include "acquire/training.h"

namespace gfdm_lmmse {

/// A waveform's mean spectrum, in bands of a subcarrier or more that are wide enough to measure.
struct Spectrum {
    /// `symbol_power` is the mean power of a symbol.
    Spectrum(const Waveform& waveform, double symbol_power);

    size_t bands() const { return full.size(); }
    /// The correlation of the signal with itself `lag` samples later, for a power of 1.
    ComplexDouble correlation(Delay lag) const {
        const auto size = static_cast<Delay>(lags_.size());
        return lags_[lag >= 0 && lag < size    ? lag
                     : lag < 0 && lag >= -size ? lag + size
                                               : wrap(lag, size)];
    }

    DelaySpan safe;               ///< where in a window a path brings in nothing of another block
    Delay margin;                 ///< how far a path between two samples spreads
    double power;                 ///< of a sample as it is sent
    double crest = 0;             ///< the highest density over the mean: 1 for a full band
    double centre = 0;            ///< the mean frequency, in radians per sample
    double variance = 0;          ///< of the frequencies around it
    std::vector<float> densities; ///< of each band, over the mean
    std::vector<char> full;       ///< whether a band carries its part of the signal

private:
    AlignedVector<Complex> lags_;
};

/// Each bin's power density if all symbols have unit power.
AlignedVector<float> mean_density(const Waveform& waveform);

/// Samples that the tracker learns from in one step, with what each stream sent in them: a block,
/// which is cyclic, or a pilot, which is padded with zeros. All arrays have pitch() values.
class Stretch {
public:
    /// One stream's X / size(), as it arrives with the delay in force, and the density V of what
    /// is not known of it. `likeliest` is the same from the posterior means, if `refined`.
    struct Sent {
        AlignedVector<Complex> spectrum, likeliest;
        AlignedVector<float> doubt;
        bool faint = false; ///< its symbols cannot be told from noise, so its taps learn nothing
    };

    Stretch(const Spectrum& spectrum, size_t length, size_t streams);
    /// There is a pilot for each stream. Only the first `window` of each `period` samples count.
    Stretch(const Spectrum& spectrum, const std::vector<Pilot>& pilots, size_t window = 0,
            size_t period = 0);
    /// The training blocks of several streams, whose bodies are `period` apart.
    Stretch(const Spectrum& spectrum, const Waveform& waveform, const Training& training,
            size_t period);

    size_t size() const { return size_; }
    size_t pitch() const { return frequencies.size(); }
    size_t length() const { return times.size(); }
    /// The variance of the samples' times.
    double spread() const { return length() * (length() / 12.0); }

    /// Puts the paths `delay` + `lead` samples into the window. It outdates `sent`.
    void align(double delay, Delay lead);
    /// Makes a spectrum for `sent` from size() samples.
    void transform(const Complex* samples, AlignedVector<Complex>& spectrum) const;

    /// The place in an array of size() taps of the one at `delay`.
    size_t place(Delay delay) const { return wrap(delay + shift_, size_); }
    /// The delays that may hold a path. They follow align() only at a call of centre_delays().
    DelaySpan delays() const { return delays_; }
    void centre_delays() { delays_ = reach_.moved(-shift_); }
    /// Adds the fraction of the delay to a response from such an array.
    void finish_response(const Complex* response, Complex* delayed) const;

    /// Gives each bin its band's value.
    void to_bins(const std::vector<float>& of_bands, float* of_bins) const;
    /// The mean over each band's bins.
    void to_bands(const float* of_bins, std::vector<float>& of_bands) const;

    const bool pilot;
    const Fft forward, inverse;
    AlignedVector<float> times;       ///< of each sample, from their middle
    AlignedVector<float> mask;        ///< 1 for a sample that counts, and otherwise 0
    AlignedVector<float> frequencies; ///< of each bin, from the spectrum's centre
    AlignedVector<float> shares;      ///< of the signal's power in each bin
    size_t observed;                  ///< the samples that count
    float share = 1;                  ///< of the sent energy that lies in those
    std::vector<Sent> sent;
    double doubt = 0; ///< the mean share of their information that the decisions lack
    /// Where the decisions know little, they partly repeat the model's own errors. Those are then
    /// so many times their variances.
    double overconfidence = 1;
    double excess = 1; ///< the noise that the decisions found, over what was assumed
    bool refined = false;
    /// While the streams still disturb each other, only the values of the known taps are corrected.
    bool rough = false;

private:
    Stretch(const Spectrum& spectrum, size_t size, size_t length, size_t streams, DelaySpan reach);

    const Kernels& kernels_ = current_kernels();
    const Loops loops_ = current_loops();
    const size_t size_;
    const double centre_;
    const DelaySpan reach_;

    /// Where each band ends. After the last, the first goes on with its negative frequencies.
    std::vector<size_t> ends_;
    DelaySpan delays_ = reach_;
    Delay shift_ = 0;
    double delay_ = 0;
    AlignedVector<Complex> ramp_;
};

} // namespace gfdm_lmmse
