// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

#include "acquire/reference.h"
#include "acquire/tap_basis.h"
#include "core/aligned.h"

namespace gfdm_lmmse {

/// A waveform's mean spectrum, in bands of a subcarrier or more that are wide enough to measure.
struct Spectrum {
    /// `delays` are those for `gram`.
    Spectrum(const Waveform& waveform, DelaySpan delays);

    size_t bands() const { return shares.size(); }
    size_t band_of(size_t bin, size_t bins) const {
        return (2 * bin * bands() + bins) / (2 * bins) % bands();
    }
    /// Whether a band carries its part of the signal, and whether it carries any.
    bool full(size_t band) const { return shares[band] > 0.3f * highest; }
    bool used(size_t band) const { return shares[band] > 1e-3f * highest; }

    std::vector<float> shares; ///< each band's power density, over the mean of the whole spectrum
    float highest = 0;
    Gram gram; ///< of a long signal with this spectrum and unit power

private:
    Spectrum(const Waveform& waveform, DelaySpan delays, const AlignedVector<Complex>& density);
};

/// The known or decided samples of one kind of block, or of the pilot, and the band of each bin.
struct Stretch {
    /// A cyclic block of `length` samples.
    Stretch(size_t length, const Spectrum& spectrum) : reference(length) { lay_out(spectrum); }
    Stretch(const Pilot& pilot, const Spectrum& spectrum) : reference(pilot) { lay_out(spectrum); }

    /// Sets `information` as if the reference were certain.
    void measure_information(const Loops& loops);
    /// Gives each bin its band's value.
    void to_bins(const std::vector<float>& of_bands, float* of_bins) const;
    /// The mean over each band's bins.
    void to_bands(const float* of_bins, std::vector<float>& of_bands) const;

    /// The variance of the samples' times.
    double spread() const { return reference.length() * (reference.length() / 12.0); }

    Reference reference;
    std::vector<float> bins; ///< in each band
    /// For each band, the power density of the decisions' own errors. It is empty if there is no
    /// doubt.
    std::vector<float> errors;
    /// For each bin: the power density of what is not known of the samples, and the density of
    /// known samples that would say as much about the channel as these do.
    AlignedVector<float> doubt, information;
    double energy = 0;    ///< of all that was sent in the observed samples
    bool decided = false; ///< whether the symbols are decisions, and not known
    double missing = 0;   ///< the share of the information that doubtful decisions cost

private:
    void lay_out(const Spectrum& spectrum);

    /// Where each band ends. After the last, the first goes on with its negative frequencies.
    std::vector<size_t> ends_;
};

/// One antenna's noise: a floor, and the bands that stand out from it.
class NoiseProfile {
public:
    void start(size_t bands, double floor);
    /// Takes each band's mean power density in one stretch, in place of any earlier measurement
    /// since keep(). `excuses` are the parts of that which wrong decisions may explain, or null.
    void measure(const Spectrum& spectrum, const Stretch& stretch, const float* levels,
                 const float* excuses);
    /// Takes out of the floor a part that was not noise, and bounds it from below. `missing` is the
    /// stretch's.
    void discount(double part, double least, double missing);
    /// Makes the last measurement part of the past.
    void keep();
    /// Returns to what keep() left.
    void undo();

    double floor() const { return floor_; }
    /// The floor as keep() left it.
    double past_floor() const { return past_floor_; }
    bool white() const { return white_; }
    /// The floor over each band's noise.
    const std::vector<float>& weights() const { return weights_; }

private:
    void weigh();

    double floor_ = 0, seen_floor_ = 0, past_floor_ = 0, floor_bins_ = 0, past_floor_bins_ = 0;
    /// Each band's noise over the floor, and from how many bins that is known.
    std::vector<float> ratios_, ratio_bins_, past_ratios_, past_ratio_bins_, weights_, sorted_;
    std::vector<float> known_ratios_; ///< as known symbols last gave them
    bool white_ = true;
};

} // namespace gfdm_lmmse
