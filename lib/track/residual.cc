// SPDX-License-Identifier: GPL-3.0-or-later
// One antenna's samples in a stretch: their model, the residual, and what that teaches.
#include "track/antenna_track.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gfdm_lmmse {
namespace {

/// Taps cannot truly have this many times the power that is heard, even with the empty band.
constexpr double max_growth = 300;
/// No stretch sees the empty band. This share of the information says that the response is small
/// there. More would give it steep edges, and the taps long tails.
constexpr float ridge = 1e-6f;
/// The curvature gets more than the ridge, to stay positive although it comes from floats.
constexpr float least_curvature = 3e-5f;
/// Gaussian noise exceeds this many times its mean power in one sample of 10^7.
constexpr double click = 16;
/// Noise gives an image that explains this many of its variances once in 10^5 times.
constexpr double clear_image = 12;
/// Resampling turns no frequency by more radians than this, beyond which floats lose its series.
constexpr double max_reach = 10;

} // namespace

void AntennaTrack::make_room(const Stretch& stretch) {
    const size_t pitch = stretch.pitch();
    if (cut_.size() < pitch) {
        for (auto* array : {&cut_, &samples_, &model_, &model_spectrum_, &movement_, &residual_,
                            &residual_spectrum_, &slope_spectrum_, &first_, &second_})
            array->resize(pitch);
        for (auto* array : {&weights_, &whitening_, &bin_values_, &ones_})
            array->resize(pitch, 1);
        band_values_.resize(spectrum_.bands());
    }
    for (auto* array : {&responses_, &slopes_, &presented_responses_})
        array->resize(std::max(array->size(), stretch.sent.size() * pitch));
}

// y(t + rate t) is a Taylor series, whose derivatives come from the spectrum. Its terms are at most
// `bound` times the samples, and their mean square is under a twentieth of that.
void AntennaTrack::resample(const Stretch& stretch, double rate) {
    const size_t size = stretch.size(), length = stretch.length();
    const double highest = pi + std::abs(spectrum_.centre);
    const double reach = std::min(highest * std::abs(rate) * length / 2, max_reach);
    std::fill(cut_.begin() + length, cut_.begin() + size, Complex());
    stretch.forward(cut_.data(), first_.data());
    std::fill_n(bin_values_.begin(), length, 1.0f / size);
    double bound = reach;
    for (size_t order = 1; order == 1 || bound * bound * std::max(snr(), 1.0) > 1;
         bound *= reach / ++order) {
        loops_.weigh(stretch.frequencies.data(), first_.data(), first_.data(), size);
        loops_.ramp(first_.data(), {0, float(1 / highest)}, 0, first_.data(), size);
        stretch.inverse(first_.data(), second_.data());
        const auto step = static_cast<float>(std::copysign(2 * reach / (length * order), rate));
        for (size_t n = 0; n < length; ++n)
            bin_values_[n] *= step * stretch.times[n];
        loops_.add_weighted(1, bin_values_.data(), second_.data(), cut_.data(), length);
    }
}

void AntennaTrack::cut(const Stretch& stretch, const Complex* raw, const Drift& phase,
                       double clock_rate) {
    const size_t length = stretch.length();
    make_room(stretch);
    clicks_.clear();
    moved_ = false;
    if (!alive_) {
        std::fill_n(cut_.begin(), length, Complex());
        return;
    }
    for (size_t n = 0; known_.image != Complex() && n < length; ++n)
        cut_[n] = raw[n] - known_.image * std::conj(raw[n] - dc_);
    kernels_.rotate(known_.image != Complex() ? cut_.data() : raw, dc_,
                    0.5 * phase.rate * (length - 1) - phase.value, -phase.rate, cut_.data(),
                    length);
    if (clock_rate != 0)
        resample(stretch, clock_rate);
    if (stretch.observed < length)
        loops_.weigh(stretch.mask.data(), cut_.data(), cut_.data(), length);
}

void AntennaTrack::transform_taps(const Stretch& stretch, size_t stream, Order order) {
    std::fill_n(first_.begin(), stretch.size(), Complex());
    known_.paths[stream].for_each_tap([&](const TapFilter::Tap& tap) {
        const auto& [now, speed, change] = tap.estimate;
        first_[stretch.place(tap.delay)] +=
            Complex(order == slope ? speed : now + ahead_ * (speed + ahead_ / 2 * change));
    });
    stretch.forward(first_.data(),
                    &(order == slope ? slopes_ : responses_)[stream * stretch.pitch()]);
}

/// Brings `responses_` up to date, and if asked `slopes_` and the speed.
void AntennaTrack::respond(const Stretch& stretch, bool slopes) {
    make_room(stretch);
    const bool stale = responded_ != &stretch || responded_place_ != stretch.place(0);
    responded_ = &stretch;
    responded_place_ = stretch.place(0);
    sloped_ &= !stale;
    for (size_t stream = 0; stale && stream < stretch.sent.size(); ++stream)
        transform_taps(stretch, stream, value);
    if (!slopes || turning() == 0 || std::exchange(sloped_, true))
        return;
    for (size_t stream = 0; stream < stretch.sent.size(); ++stream)
        transform_taps(stretch, stream, slope);
    known_.speed = power(stretch, slopes_) / (power(stretch, responses_) + 1e-300);
}

void AntennaTrack::present_responses(const Stretch& stretch) {
    const size_t size = stretch.size();
    respond(stretch, false);
    if ((whitened_ = !known_.noise.white())) {
        for (size_t band = 0; band < spectrum_.bands(); ++band)
            band_values_[band] = 1 / std::sqrt(known_.noise.ratios()[band]);
        stretch.to_bins(band_values_, whitening_.data());
    }
    for (size_t stream = 0; stream < stretch.sent.size(); ++stream) {
        Complex* presented = &presented_responses_[stream * size];
        stretch.finish_response(response(stretch, stream), presented);
        if (whitened_)
            loops_.weigh(whitening_.data(), presented, presented, size);
    }
    for (size_t bin = 0; whitened_ && bin < size; ++bin)
        whitening_[bin] /= size;
}

void AntennaTrack::present_samples(const Stretch& stretch, const GainCurve& curve) {
    const size_t size = stretch.size();
    presented_ = curve.undo(loops_, cut_.data(), samples_.data());
    if (moved_) {
        loops_.weigh(stretch.times.data(), movement_.data(), first_.data(), size);
        loops_.subtract(std::exchange(presented_, samples_.data()), first_.data(), samples_.data(),
                        size);
    }
    if (!whitened_)
        return;
    stretch.forward(std::exchange(presented_, samples_.data()), first_.data());
    loops_.weigh(whitening_.data(), first_.data(), first_.data(), size);
    stretch.inverse(first_.data(), samples_.data());
}

// A click also stands far above the signal, which sets it apart from a few wrong decisions.
void AntennaTrack::replace_clicks(const Stretch& stretch, const GainCurve& curve) {
    const size_t length = stretch.length();
    for (const auto& [place, sample] : clicks_)
        cut_[place] = sample;
    clicks_.clear();
    const double least = 4 * noise() * (1 + snr());
    loops_.subtract(curve.undo(loops_, cut_.data(), residual_.data()), model_.data(),
                    residual_.data(), length);
    for (bool found = true; found && clicks_.size() < length / 8;) {
        const double peak = loops_.peak(residual_.data(), length);
        if (2 * peak * peak < least)
            return;
        const double limit =
            std::max(least, click * kernels_.energy(residual_.data(), length) / stretch.observed);
        found = false;
        for (size_t n = 0; n < length; ++n)
            if (std::norm(residual_[n]) > limit) {
                clicks_.emplace_back(n, cut_[n]);
                cut_[n] = model_[n] * Complex(std::exp(curve.at(n + 0.5)));
                residual_[n] = 0;
                found = true;
            }
    }
}

// y = IDFT(sum of H X) + t IDFT(sum of S X), with the slopes S.
GainFit::Antenna AntennaTrack::model(const Stretch& stretch, const GainCurve& curve, bool amiss) {
    const size_t size = stretch.size(), length = stretch.length();
    const auto add_product = [&](const Complex* response, size_t stream, bool likeliest,
                                 Complex* sum) {
        const Stretch::Sent& sent = stretch.sent[stream];
        const Complex* spectrum =
            (likeliest && stretch.refined ? sent.likeliest : sent.spectrum).data();
        kernels_.multiply(response, spectrum, stream == 0 ? sum : first_.data(), size);
        if (stream > 0)
            loops_.add_multiple(1, first_.data(), sum, size);
    };
    // Each bin's noise over the floor. What is unknown of X adds V |H|^2 to it.
    const auto excess = static_cast<float>(stretch.excess);
    if (known_.noise.white()) {
        std::fill_n(weights_.begin(), size, excess);
    } else {
        for (size_t band = 0; band < spectrum_.bands(); ++band)
            band_values_[band] = excess * known_.noise.ratios()[band];
        stretch.to_bins(band_values_, weights_.data());
    }
    respond(stretch, true);
    for (size_t stream = 0; stream < stretch.sent.size(); ++stream) {
        add_product(response(stretch, stream), stream, false, model_spectrum_.data());
        if (stretch.doubt > 0)
            loops_.add_power(static_cast<float>(1 / noise()), stretch.sent[stream].doubt.data(),
                             response(stretch, stream), weights_.data(), size);
    }
    stretch.inverse(model_spectrum_.data(), model_.data());

    if ((moved_ = turning() > 0)) {
        for (size_t stream = 0; stream < stretch.sent.size(); ++stream)
            add_product(&slopes_[stream * stretch.pitch()], stream, true, slope_spectrum_.data());
        stretch.inverse(slope_spectrum_.data(), movement_.data());
        loops_.add_weighted(1, stretch.times.data(), movement_.data(), model_.data(), length);
    }
    if (stretch.observed < length)
        loops_.weigh(stretch.mask.data(), model_.data(), model_.data(), length);
    kernels_.divide(ones_.data(), weights_.data(), weights_.data(), size);
    if (amiss)
        replace_clicks(stretch, curve);
    const Complex* rest = curve.undo(loops_, cut_.data(), residual_.data());
    if (known_.noise.white())
        return {cut_.data(), rest, model_.data(), noise() * stretch.overconfidence};
    // In loud bands the model stands in for the samples.
    measure(stretch, curve, false);
    loops_.weigh(weights_.data(), residual_spectrum_.data(), first_.data(), size);
    stretch.inverse(first_.data(), residual_.data());
    loops_.ramp(residual_.data(), excess / size, 0, residual_.data(), length);
    loops_.add_multiple(1, model_.data(), residual_.data(), length);
    return {cut_.data(), residual_.data(), model_.data(), noise() * stretch.overconfidence};
}

void AntennaTrack::measure(const Stretch& stretch, const GainCurve& curve, bool slopes) {
    const size_t size = stretch.size(), length = stretch.length();
    loops_.subtract(curve.undo(loops_, cut_.data(), residual_.data()), model_.data(),
                    residual_.data(), length);
    std::fill(residual_.begin() + length, residual_.begin() + size, Complex());
    stretch.forward(residual_.data(), residual_spectrum_.data());
    if (slopes) {
        loops_.weigh(stretch.times.data(), residual_.data(), first_.data(), length);
        std::fill(first_.begin() + length, first_.begin() + size, Complex());
        stretch.forward(first_.data(), slope_spectrum_.data());
    }
}

void AntennaTrack::measure_clock(const Stretch& stretch, ClockSums& sums) {
    const size_t size = stretch.size();
    const double excess =
        std::max(kernels_.energy(residual_.data(), size) / double(stretch.observed), noise());
    const auto product = [&](const AlignedVector<Complex>& spectrum) {
        return ComplexDouble(kernels_.dot(first_.data(), spectrum.data(), size)) * 2.0 / excess;
    };
    const auto moment = [&] { return product(model_spectrum_).real() * size * stretch.spread(); };
    loops_.weigh(weights_.data(), model_spectrum_.data(), first_.data(), size);
    sums.moments[0] += moment();
    loops_.weigh(stretch.frequencies.data(), first_.data(), first_.data(), size);
    sums.moments[1] += moment();
    sums.pull -= product(slope_spectrum_).imag();
    loops_.weigh(stretch.frequencies.data(), first_.data(), first_.data(), size);
    sums.moments[2] += moment();
}

// The image is conj(cut) turned back by twice the carrier's phase.
bool AntennaTrack::correct_image(const Stretch& stretch, const Drift& phase) {
    const size_t length = stretch.length();
    kernels_.rotate(cut_.data(), 0, 2 * phase.value - phase.rate * (length - 1), 2 * phase.rate,
                    first_.data(), length);
    for (size_t n = 0; n < length; ++n)
        first_[n] = std::conj(first_[n]);
    const double energy = kernels_.energy(cut_.data(), length);
    const ComplexDouble sum = kernels_.dot(first_.data(), residual_.data(), length);
    // An image is weak, and noise that is not white may look like one in a few bands.
    const double left =
        std::max(kernels_.energy(residual_.data(), length) / double(length), noise());
    const double needed =
        (known_.image == Complex() ? clear_image : 2) * (known_.noise.white() ? 1 : 10);
    if (!(std::norm(sum) > needed * energy * left &&
          std::abs(ComplexDouble(known_.image) + sum / energy) < 0.3))
        return false;
    known_.image += Complex(sum / energy);
    return true;
}

/// The gradient and the curvature for the taps are the inverse DFTs of those for the bins.
void AntennaTrack::gather(const Stretch& stretch, size_t stream, bool slopes, Evidence& evidence) {
    const size_t size = stretch.size();
    const Stretch::Sent& sent = stretch.sent[stream];
    const DelaySpan delays = evidence.delays = stretch.delays();
    const size_t count = delays.count();
    const auto transform = [&](const Complex* values, size_t first, size_t length, Taps& taps) {
        stretch.inverse(values, second_.data());
        taps.resize(length + max_lanes);
        for (size_t done = 0; done < length; first = 0) {
            const size_t run = std::min(length - done, size - first);
            std::copy_n(&second_[first], run, &taps[done]);
            done += run;
        }
    };
    Bins bins{weights_.data(),
              stretch.doubt > 0 ? sent.doubt.data() : nullptr,
              sent.spectrum.data(),
              response(stretch, stream),
              residual_spectrum_.data(),
              static_cast<float>(size),
              static_cast<float>(noise()),
              stretch.share};
    loops_.score(bins, first_.data(), samples_.data(), size);
    transform(samples_.data(), wrap(1 - Delay(count), size), 2 * count - 1, evidence.lags);
    const float curvature = evidence.lags[count - 1].real();
    evidence.lags[count - 1] = (1 + least_curvature) * curvature;
    evidence.noise = noise();
    evidence.usual_noise = std::min(noise(), usual_noise_) / spectrum_.power;
    evidence.spread = slopes ? stretch.spread() : 0;
    for (size_t order = 0; order < evidence.measured(); ++order) {
        bins.residual = slope_spectrum_.data();
        if (order == slope)
            loops_.score(bins, first_.data(), nullptr, size);
        transform(first_.data(), stretch.place(delays.first), count, evidence.gradients[order]);
        known_.paths[stream].for_each_tap([&](const TapFilter::Tap& tap) {
            evidence.gradients[order][tap.delay - delays.first] -=
                Complex(ridge * curvature * evidence.weight(order) * tap.estimate[order]);
        });
    }
}

void AntennaTrack::learn_noise(const Stretch& stretch) {
    const size_t size = stretch.size();
    const double unit = stretch.excess / (noise() * stretch.observed);
    std::fill_n(bin_values_.begin(), size, 0.0f);
    loops_.add_power(static_cast<float>(unit), weights_.data(), residual_spectrum_.data(),
                     bin_values_.data(), size);
    stretch.to_bands(bin_values_.data(), band_values_);
    const double absorbed = std::min(snr() * error(), 0.5) * noise();
    // Doubtful decisions fit any residual that is small, even that of a signal which has gone.
    const double least = std::max(snr() / max_snr, 0.7 * stretch.doubt * stretch.excess) * noise();
    known_.noise.measure(past_->noise, spectrum_, stretch, band_values_, absorbed, least);
}

// The streams take turns at the joint residual.
double AntennaTrack::learn(const Stretch& stretch, Evidence& evidence, bool slopes, bool bold) {
    const size_t size = stretch.size();
    double change = 0, energy = 0;
    for (size_t stream = 0; stream < stretch.sent.size(); ++stream) {
        if (stretch.sent[stream].faint)
            continue;
        gather(stretch, stream, slopes, evidence);
        const double misfit =
            loops_.weighted_energy(weights_.data(), residual_spectrum_.data(), size) /
            (noise() * size);
        change += std::abs(known_.paths[stream].correct(evidence, misfit, stretch, bold));
        known_.paths[stream].for_each_tap([&](const TapFilter::Tap& tap) {
            energy +=
                std::norm(tap.estimate[value]) + stretch.spread() * std::norm(tap.estimate[slope]);
        });
        Complex* own = response(stretch, stream);
        std::copy_n(own, size, second_.begin());
        transform_taps(stretch, stream, value);
        loops_.subtract(second_.data(), own, second_.data(), size);
        kernels_.multiply(second_.data(), stretch.sent[stream].spectrum.data(), second_.data(),
                          size);
        loops_.add_multiple(static_cast<float>(size), second_.data(), residual_spectrum_.data(),
                            size);
    }
    sloped_ = false;
    known_.power = power(stretch, responses_);
    known_.error = relative_error(value);
    known_.slope_error = relative_error(slope);

    // Decisions on junk can drive the rounds apart, and must not take the taps out of range.
    const double heard =
        kernels_.energy(cut_.data(), stretch.length()) / (spectrum_.power * stretch.observed);
    if (!(energy + known_.power * error() <= max_growth * std::max(heard, past_->power))) {
        load(*past_);
        known_.noise.lose();
        return 0;
    }
    if (!stretch.rough)
        learn_noise(stretch);
    return change / stretch.observed;
}

} // namespace gfdm_lmmse
