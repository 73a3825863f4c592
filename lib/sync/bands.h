// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

#include "aligned.h"
#include "sync/reference.h"
#include "sync/tap_basis.h"

#include <cstdint>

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
    template <class Source>
    Stretch(const Source& source, const Spectrum& spectrum)
        : reference(source), bins(spectrum.bands()), doubt(reference.size()),
          power(reference.size()) {
        for (size_t bin = 0; bin < reference.size(); ++bin) {
            band.push_back(static_cast<std::uint16_t>(spectrum.band_of(bin, reference.size())));
            ++bins[band.back()];
        }
    }

    /// The variance of the samples' times.
    double spread() const { return reference.length() * (reference.length() / 12.0); }

    Reference reference;
    std::vector<std::uint16_t> band;
    std::vector<float> bins; ///< in each band
    /// For each bin, the power density of what is not known of the samples, and that of it all.
    AlignedVector<float> doubt, power;
    double energy = 0;  ///< of all that was sent in the observed samples
    double missing = 0; ///< the share of the information that doubtful decisions cost
};

/// One antenna's noise: a floor, and the bands that stand out from it.
class NoiseProfile {
public:
    void start(size_t bands, double floor);
    /// Takes each band's mean power density in one block, from so many independent bins. It stands
    /// in place of any earlier measurement since keep().
    void measure(const Spectrum& spectrum, const float* levels, const float* bins, float share);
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
    bool white_ = true;
};

} // namespace gfdm_lmmse
