// SPDX-License-Identifier: GPL-3.0-or-later
#include "track/steady_tracker.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

// What the filter expects of a radio: the clock's error, and the wander of the delay in samples^2
// per sample.
constexpr double clock_error = 50e-6, delay_walk = 1e-9;
// Decisions on garbage must not run away with the window.
constexpr double max_delay_step = 0.5;

} // namespace

SteadyTracker::SteadyTracker(Acquisition acquisition, const Pilot& pilot)
    : acquisition_(std::move(acquisition)), delays_(pilot.delays.moved(acquisition_.lead)),
      carrier_(acquisition_.carrier(pilot)),
      time_(acquisition_.arrival + pilot.start + 0.5 * pilot.length) {
    clock_.rate_variance = clock_error * clock_error;
    clock_.value_walk = delay_walk;
}

void SteadyTracker::advance(Position body, size_t length) {
    clock_.rate = std::clamp(clock_.rate, -max_clock_error, max_clock_error);
    const double nominal = body - acquisition_.lead + 0.5 * length;
    clock_.advance(nominal + slip_ - time_);
    const double limit = max_clock_error * (body - acquisition_.arrival) + 1;
    clock_.value = std::clamp(clock_.value, -limit, limit);
    body_ = body;
    slip_ = std::lround(clock_.value);
    carrier_.advance(nominal + slip_ - time_);
    time_ = nominal + slip_;
}

void SteadyTracker::extract(const History& history, size_t antenna, const Cut& cut, size_t length,
                            Complex* samples) const {
    kernels_->rotate(history.at(antenna, cut.window), acquisition_.channel.antennas[antenna].dc,
                     0.5 * cut.rate * length - cut.phase, -cut.rate, samples, length);
}

bool SteadyTracker::stale() const {
    // A delay error d leaves interference of about 3 d^2. Keep that a fortieth of the noise.
    const double error = clock_.value - delay_in_force_;
    return slip_ != slip_in_force_ || 120 * error * error * acquisition_.channel.snr > 1;
}

void SteadyTracker::respond(Reference& reference, double centre, Complex* responses) {
    delay_in_force_ = clock_.value;
    slip_in_force_ = slip_;
    const size_t length = reference.size(), positive = (length + 1) / 2;
    const double step = -2 * pi / length * (clock_.value - slip_), phase = centre * clock_.value;
    for (const AntennaEstimate& antenna : acquisition_.channel.antennas) {
        const Complex* spectrum = reference.respond(antenna.taps.data(), delays_);
        kernels_->rotate(spectrum, 0, phase, step, responses, positive);
        kernels_->rotate(spectrum + positive, 0, phase - step * (length - positive), step,
                         responses + positive, length - positive);
        responses += length;
    }
}

// A weighted straight line through the subcarriers' phases: its height is the carrier's error, and
// its slope the clock's.
double SteadyTracker::correct(const Agreement& agreement) {
    const ComplexDouble sum = agreement.moments[0];
    const double weight = std::sqrt(std::norm(sum));
    const ComplexDouble turn = std::conj(sum) / weight;
    const ComplexDouble first_moment = ComplexDouble(agreement.moments[1]) * turn;
    const double mean = first_moment.real() / weight;
    const double spread =
        (ComplexDouble(agreement.moments[2]) * turn).real() - weight * mean * mean;
    if (!std::isnormal(weight) || !std::isfinite(spread + first_moment.imag()))
        return 0;
    double delay = 0;
    if (spread > 0) {
        delay = std::clamp(-first_moment.imag() / spread, -max_delay_step, max_delay_step);
        clock_.correct(delay + delay_in_force_ - clock_.value, 2 * spread);
    }
    const double before = carrier_.value;
    carrier_.correct(std::arg(sum) + mean * delay, 2 * weight);
    return carrier_.value - before;
}

} // namespace gfdm_lmmse
