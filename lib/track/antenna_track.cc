// SPDX-License-Identifier: GPL-3.0-or-later
#include "track/antenna_track.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

/// Single precision holds no more.
constexpr double max_snr = 1e6;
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

} // namespace

void AntennaTrack::start(const AntennaEstimate& estimate, DelaySpan delays, double pilot_energy) {
    dc_ = estimate.dc;
    known_.image = 0;
    responded_ = nullptr;
    alive_ = std::isnormal(kernels_.energy(estimate.taps.data(), delays.count()));
    known_.paths.resize(1);
    known_.paths[0].start(estimate.taps.data(), delays);
    known_.noise.start(spectrum_.bands(), estimate.noise_variance);
    usual_noise_ = last_noise_ = estimate.noise_variance;
    known_.summary = {};
    known_.summary.power = estimate.signal_power / pilot_energy;
}

void AntennaTrack::split(const Training& training, DelaySpan delays) {
    const Fading together = known_.paths[0];
    known_.paths.resize(training.streams);
    for (size_t stream = 0; stream < training.streams; ++stream)
        known_.paths[stream].start_like(together, static_cast<Delay>(training.delay(stream)),
                                        delays);
    responded_ = nullptr;
}

void AntennaTrack::restart() {
    for (Fading& path : known_.paths)
        path.restart();
    responded_ = nullptr;
}

void AntennaTrack::summarize(bool predicted) {
    Fading::Summary sums;
    for (const Fading& path : known_.paths) {
        const Fading::Summary own = path.summary(spectrum_, predicted);
        sums.power += own.power;
        sums.slope_power += own.slope_power;
        sums.error += own.error;
        sums.rotation += own.rotation;
        sums.usual_power += own.usual_power;
        for (const Order order : {value, slope}) {
            sums.gain_error[order] += own.gain_error[order] * own.power * own.power;
            sums.gain_change[order] += own.gain_change[order] * own.power;
        }
    }
    const double inverse = sums.power > 0 ? 1 / sums.power : 0;
    for (const Order order : {value, slope}) {
        sums.gain_change[order] *= inverse;
        sums.gain_error[order] = predicted ? sums.gain_error[order] * inverse * inverse
                                           : known_.summary.gain_error[order];
    }
    known_.summary = sums;
}

bool AntennaTrack::moving() const {
    return std::any_of(known_.paths.begin(), known_.paths.end(),
                       [](const Fading& path) { return path.moving(); });
}

bool AntennaTrack::wants_slopes(double spread) const {
    return std::any_of(known_.paths.begin(), known_.paths.end(),
                       [&](const Fading& path) { return path.wants_slopes(summary(), spread); });
}

void AntennaTrack::advance(double time, size_t blocks, DelaySpan delays) {
    responded_ = nullptr;
    for (Fading& path : known_.paths)
        path.advance(time, blocks, delays);
    summarize(true);
}

// The noise comes before a receiver's gain and after a transmitter's, so either may be usual.
void AntennaTrack::scale(double gain) {
    for (Fading& path : known_.paths)
        path.scale(gain);
    known_.noise.scale(gain * gain);
    for (double* power :
         {&known_.summary.power, &known_.summary.slope_power, &known_.summary.error})
        *power *= gain * gain;
    for (double* noise : {&usual_noise_, &last_noise_})
        *noise *= std::max(gain * gain, 1.0);
    responded_ = nullptr;
}

void AntennaTrack::turn(double rate) {
    for (Fading& path : known_.paths)
        path.scale(1, rate);
}

void AntennaTrack::undo() {
    known_ = held_;
    responded_ = nullptr;
}

void AntennaTrack::accept_noise(bool at_once) {
    usual_noise_ =
        at_once ? seen_noise()
                : std::max(std::min(seen_noise(), last_noise_), std::min(noise(), usual_noise_));
    last_noise_ = seen_noise();
}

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
    for (auto* array : {&responses_, &presented_responses_})
        array->resize(std::max(array->size(), stretch.sent.size() * pitch));
}

void AntennaTrack::cut(const Stretch& stretch, const Complex* raw, double phase, double rate) {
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
                    0.5 * rate * (length - 1) - phase, -rate, cut_.data(), length);
    if (stretch.observed < length)
        loops_.weigh(stretch.mask.data(), cut_.data(), cut_.data(), length);
}

void AntennaTrack::transform_taps(const Stretch& stretch, size_t stream, Order order,
                                  Complex* result) {
    std::fill_n(first_.begin(), stretch.size(), Complex());
    known_.paths[stream].for_each_tap([&](const TapFilter::Tap& tap) {
        first_[stretch.place(tap.delay)] += Complex(tap.estimate[order]);
    });
    stretch.forward(first_.data(), result);
}

void AntennaTrack::respond(const Stretch& stretch) {
    if (responded_ == &stretch && responded_place_ == stretch.place(0))
        return;
    for (size_t stream = 0; stream < stretch.sent.size(); ++stream)
        transform_taps(stretch, stream, value, response(stretch, stream));
    responded_ = &stretch;
    responded_place_ = stretch.place(0);
}

void AntennaTrack::present_responses(const Stretch& stretch) {
    const size_t size = stretch.size();
    respond(stretch);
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
    presented_ = cut_.data();
    if (curve.flat() && !moved_ && !whitened_)
        return;
    presented_ = samples_.data();
    if (curve.flat())
        std::copy_n(cut_.begin(), size, samples_.begin());
    else
        curve.undo(loops_, cut_.data(), samples_.data());
    if (moved_)
        loops_.add_weighted(-1, stretch.times.data(), movement_.data(), samples_.data(), size);
    if (!whitened_)
        return;
    stretch.forward(samples_.data(), first_.data());
    loops_.weigh(whitening_.data(), first_.data(), first_.data(), size);
    stretch.inverse(first_.data(), samples_.data());
}

// A click also stands far above the signal, which sets it apart from a few wrong decisions.
void AntennaTrack::replace_clicks(const Stretch& stretch, const GainCurve& curve) {
    const size_t length = stretch.length();
    for (const auto& [place, sample] : clicks_)
        cut_[place] = sample;
    clicks_.clear();
    const double least = 4 * (spectrum_.power * summary().power + noise());
    if (!curve.flat())
        curve.undo(loops_, cut_.data(), residual_.data());
    loops_.subtract(curve.flat() ? cut_.data() : residual_.data(), model_.data(), residual_.data(),
                    length);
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

// y = IDFT(sum of H X) + t IDFT(sum of S X). The clock adds -j f rate H to the slope S.
GainFit::Antenna AntennaTrack::model(const Stretch& stretch, const GainCurve& curve,
                                     double clock_rate) {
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
    respond(stretch);
    for (size_t stream = 0; stream < stretch.sent.size(); ++stream) {
        add_product(response(stretch, stream), stream, false, model_spectrum_.data());
        if (stretch.doubt > 0)
            loops_.add_power(static_cast<float>(1 / noise()), stretch.sent[stream].doubt.data(),
                             response(stretch, stream), weights_.data(), size);
    }
    stretch.inverse(model_spectrum_.data(), model_.data());

    if ((moved_ = clock_rate != 0 || (moving() && summary().slope_power > 0))) {
        for (size_t stream = 0; stream < stretch.sent.size(); ++stream) {
            if (moving())
                transform_taps(stretch, stream, slope, second_.data());
            else
                std::fill_n(second_.begin(), size, Complex());
            if (clock_rate != 0) {
                loops_.weigh(stretch.frequencies.data(), response(stretch, stream), first_.data(),
                             size);
                loops_.add_multiple({0, float(-clock_rate)}, first_.data(), second_.data(), size);
            }
            add_product(second_.data(), stream, true, slope_spectrum_.data());
        }
        stretch.inverse(slope_spectrum_.data(), movement_.data());
        loops_.add_weighted(1, stretch.times.data(), movement_.data(), model_.data(), length);
    }
    if (stretch.observed < length)
        loops_.weigh(stretch.mask.data(), model_.data(), model_.data(), length);
    kernels_.divide(ones_.data(), weights_.data(), weights_.data(), size);
    if (stretch.amiss)
        replace_clicks(stretch, curve);
    return {cut_.data(), model_.data(), noise(),
            stretch.unknown * spectrum_.power * summary().power};
}

void AntennaTrack::measure(const Stretch& stretch, const GainCurve& curve, bool slopes) {
    const size_t size = stretch.size(), length = stretch.length();
    if (!curve.flat())
        curve.undo(loops_, cut_.data(), residual_.data());
    loops_.subtract(curve.flat() ? cut_.data() : residual_.data(), model_.data(), residual_.data(),
                    length);
    std::fill(residual_.begin() + length, residual_.begin() + size, Complex());
    stretch.forward(residual_.data(), residual_spectrum_.data());
    if (slopes) {
        loops_.weigh(stretch.times.data(), residual_.data(), first_.data(), length);
        std::fill(first_.begin() + length, first_.begin() + size, Complex());
        stretch.forward(first_.data(), slope_spectrum_.data());
    }
}

void AntennaTrack::measure_clock(const Stretch& stretch, double& pull, double& precision) {
    const size_t size = stretch.size();
    loops_.weigh(stretch.frequencies.data(), model_spectrum_.data(), first_.data(), size);
    loops_.weigh(weights_.data(), first_.data(), second_.data(), size);
    const double excess =
        std::max(kernels_.energy(residual_.data(), size) / double(stretch.observed), noise());
    pull -= 2 * kernels_.dot(second_.data(), slope_spectrum_.data(), size).imag() / excess;
    precision += 2 * kernels_.dot(second_.data(), first_.data(), size).real() / excess * size *
                 stretch.spread();
}

// The image is conj(cut) turned back by twice the carrier's phase.
bool AntennaTrack::correct_image(const Stretch& stretch, double phase, double rate) {
    const size_t length = stretch.length();
    kernels_.rotate(cut_.data(), 0, 2 * phase - rate * (length - 1), 2 * rate, first_.data(),
                    length);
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
              stretch.share

    };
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

// The streams take turns at the joint residual.
double AntennaTrack::learn(const Stretch& stretch, Evidence& evidence, bool slopes) {
    const size_t size = stretch.size();
    const double unit = stretch.excess / (noise() * stretch.observed);
    const bool was_moving = moving();
    double change = 0, energy = 0;
    for (size_t stream = 0; stream < stretch.sent.size(); ++stream) {
        if (stretch.sent[stream].faint)
            continue;
        gather(stretch, stream, slopes, evidence);
        const double misfit =
            loops_.weighted_energy(weights_.data(), residual_spectrum_.data(), size) /
            (noise() * size);
        change += std::abs(known_.paths[stream].correct(evidence, misfit, stretch));
        known_.paths[stream].for_each_tap([&](const TapFilter::Tap& tap) {
            energy +=
                std::norm(tap.estimate[value]) + stretch.spread() * std::norm(tap.estimate[slope]);
        });
        Complex* own = response(stretch, stream);
        std::copy_n(own, size, second_.begin());
        transform_taps(stretch, stream, value, own);
        loops_.subtract(second_.data(), own, second_.data(), size);
        kernels_.multiply(second_.data(), stretch.sent[stream].spectrum.data(), second_.data(),
                          size);
        loops_.add_multiple(static_cast<float>(size), second_.data(), residual_spectrum_.data(),
                            size);
    }
    summarize(false);
    if (moving() && !was_moving) {
        // The taps have just begun to move, so their errors are larger than was predicted.
        for (const Order order : {value, slope})
            known_.summary.gain_error[order] +=
                std::norm(summary().gain_change[order]) +
                (order == slope ? summary().slope_power / summary().power : 0);
    }

    // Decisions on junk can drive the rounds apart, and must not take the taps out of range.
    const double heard =
        kernels_.energy(cut_.data(), stretch.length()) / (spectrum_.power * stretch.observed);
    if (!(energy + summary().error <= max_growth * std::max(heard, held_.summary.power))) {
        undo();
        return 0;
    }
    if (stretch.rough)
        return change / stretch.observed;
    std::fill_n(bin_values_.begin(), size, 0.0f);
    loops_.add_power(static_cast<float>(unit), weights_.data(), residual_spectrum_.data(),
                     bin_values_.data(), size);
    stretch.to_bands(bin_values_.data(), band_values_);
    const double absorbed = std::min(spectrum_.power * summary().error, 0.5 * noise());
    // Doubtful decisions fit any residual that is small, even that of a signal which has gone.
    const double least = std::max(spectrum_.power * summary().power / max_snr,
                                  0.7 * stretch.doubt * stretch.excess * noise());
    known_.noise.measure(held_.noise, spectrum_, stretch, band_values_, absorbed, least);
    return change / stretch.observed;
}

} // namespace gfdm_lmmse
