// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/tracker.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

// What the filters expect of a radio: phase noise and frequency wander per sample, in rad^2 and
// (rad/sample)^2, the clock's error, and the wander of the delay in samples^2.
constexpr double phase_walk = 1e-6, frequency_walk = 1e-14;
constexpr double clock_error = 50e-6, delay_walk = 1e-9;
// Decisions on garbage must not run away with the window.
constexpr double max_clock_error = 1e-3, max_delay_step = 0.5;

} // namespace

Tracker::Tracker(const BurstFormat& format, ChannelEstimate channel, Position window)
    : gap_(format.gap()), channel_(std::move(channel)), nominal_(window),
      length_(format.preamble.size()) {
    const size_t K = format.payload.subcarriers();
    const auto& active = format.payload.active_subcarriers();
    frequencies_.reserve(active.size());
    for (const size_t subcarrier : active) {
        frequencies_.push_back(2 * pi * signed_bin(subcarrier, K) / K);
        centre_ += frequencies_.back() / active.size();
    }
    for (double& frequency : frequencies_)
        frequency -= centre_;

    // The Cramer-Rao bounds of the preamble.
    const double length = length_, energy = channel_.snr * length;
    carrier_.rate = channel_.frequency;
    carrier_.value_variance = 0.5 / energy;
    carrier_.rate_variance = 6 / (energy * length * length) + phase_walk / length;
    carrier_.value_walk = phase_walk;
    carrier_.rate_walk = frequency_walk;
    clock_.rate_variance = clock_error * clock_error;
    clock_.value_walk = delay_walk;
}

// Both filters describe the middle of the present body.
void Tracker::advance(size_t length) {
    const double time = gap_ + 0.5 * (length_ + length);
    clock_.rate = std::clamp(clock_.rate, -max_clock_error, max_clock_error);
    carrier_.advance(time);
    clock_.advance(time);
    nominal_ += static_cast<Position>(length_ + gap_);
    length_ = length;
    slip_ = std::lround(clock_.value);
}

void Tracker::cut(const History& history, size_t antenna, size_t lead, Complex* samples) const {
    const Position first = slip_ - static_cast<Position>(lead);
    const double phase = carrier_.value + carrier_.rate * (first - 0.5 * length_);
    kernels_.rotate(history.at(antenna, nominal_ + first), channel_.antennas[antenna].dc, -phase,
                    -carrier_.rate, samples, lead + length_);
}

bool Tracker::stale() const {
    // A delay error d leaves interference of about 3 d^2. Keep that a hundredth of the noise.
    const double error = clock_.value - delay_in_force_;
    return slip_ != slip_in_force_ || 300 * error * error * channel_.snr > 1;
}

void Tracker::responses(const Fft& transform, AlignedVector<Complex>& responses) {
    delay_in_force_ = clock_.value;
    slip_in_force_ = slip_;
    const size_t positive = (length_ + 1) / 2;
    const double step = -2 * pi / length_ * (clock_.value - slip_), phase = centre_ * clock_.value;
    spectrum_.resize(length_);
    responses.resize(channel_.antennas.size() * length_);
    Complex* response = responses.data();
    for (const AntennaEstimate& antenna : channel_.antennas) {
        padded_.assign(length_, Complex());
        size_t place = wrap(-static_cast<std::ptrdiff_t>(channel_.precursors), length_);
        for (const Complex tap : antenna.taps) {
            padded_[place] += tap;
            place = place + 1 < length_ ? place + 1 : 0;
        }
        transform(padded_.data(), spectrum_.data());
        kernels_.rotate(spectrum_.data(), 0, phase, step, response, positive);
        kernels_.rotate(&spectrum_[positive], 0, phase - step * (length_ - positive), step,
                        response + positive, length_ - positive);
        response += length_;
    }
}

// A weighted straight line through the subcarriers' phases: its height is the carrier's error, and
// its slope the clock's.
void Tracker::correct(const Complex* agreement) {
    ComplexDouble sum = 0, first_moment = 0, second_moment = 0;
    for (size_t entry = 0; entry < frequencies_.size(); ++entry) {
        const ComplexDouble value = agreement[entry];
        sum += value;
        first_moment += value * frequencies_[entry];
        second_moment += value * (frequencies_[entry] * frequencies_[entry]);
    }
    const double weight = std::abs(sum);
    if (!std::isnormal(weight))
        return;
    const ComplexDouble turn = std::conj(sum) / weight;
    const double mean = (first_moment * turn).real() / weight;
    const double spread = (second_moment * turn).real() - weight * mean * mean;
    double delay = 0;
    if (spread > 0) {
        delay = std::clamp(-(first_moment * turn).imag() / spread, -max_delay_step, max_delay_step);
        clock_.correct(delay + delay_in_force_ - clock_.value, 2 * spread);
    }
    carrier_.correct(std::arg(sum) + mean * delay, 2 * weight);
}

} // namespace gfdm_lmmse
