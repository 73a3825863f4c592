// SPDX-License-Identifier: GPL-3.0-or-later
#include "tones/tone_tracker.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

/// The variance that the slowest model's phase gains per sample, and each next one's over it.
constexpr double slowest_walk = 2.5e-11, walk_ratio = 16;
/// Costs fade over this many hops.
constexpr double memory = 256;
/// A quicker model must win by this much for each step, or chance would often choose it.
constexpr double handicap = 2;
/// A model that is this far behind starts again from the leader.
constexpr double hopeless = 30;

constexpr double certain_evidence = 20, most_evidence = 25, least_evidence = -3;
/// What each hop takes off the evidence, so that a tone too weak to matter is given up.
constexpr double toll = 0.05;
/// The same for a hop that is not finite, which a prediction near overflow can be the cause of.
constexpr double blind_toll = 4;
/// Without the tone, few hops would add this much evidence.
constexpr double clear_support = 2;

} // namespace

ToneTracker::ToneTracker(const Line& line) {
    const double power = std::norm(line.value), length = static_cast<double>(line.window);
    const double variance = 0.75 * line.noise / length;
    Model model;
    model.amplitude.value = std::sqrt(power);
    model.amplitude.value_variance = variance;
    model.phase.value = std::arg(line.value);
    model.phase.rate = line.frequency;
    model.phase.value_variance = variance / power;
    model.phase.rate_variance = 30 * variance / (power * length * length);
    models_.fill(model);
    // The line was picked for being strong, so only a glaring one is evidence enough.
    evidence_ = std::min(0.1 * power / variance, most_evidence);
    advance((length + hop - 1) / 2);
}

bool ToneTracker::turns() const {
    // Below this, a tone turns by less than a tenth of a radian in 100,000 samples.
    constexpr double still = 1e-6;
    const double deviation = std::sqrt(models_[leader_].phase.rate_variance);
    return std::abs(std::remainder(frequency(), 2 * pi)) > still + 6 * deviation;
}

bool ToneTracker::certain() const {
    return evidence_ > certain_evidence;
}

bool ToneTracker::lost() const {
    return !(evidence_ > least_evidence && amplitude() > 0);
}

bool ToneTracker::correct(ComplexDouble error, double variance) {
    if (!std::isfinite(std::norm(error) + variance)) {
        evidence_ -= blind_toll;
        return false;
    }
    const ComplexDouble seen = amplitude() + error;
    const double precision = 1 / variance, reference = phase();
    const double support = (std::norm(seen) - std::norm(error)) * precision;
    evidence_ += support;
    for (Model& model : models_) {
        const double size = model.amplitude.value;
        const ComplexDouble miss = seen * std::polar(1.0, reference - model.phase.value) - size;
        model.cost = model.cost * (1 - 1 / memory) + std::norm(miss) * precision;
        model.amplitude.correct(miss.real(), 2 * precision);
        // After a step up in level, the old amplitude would overstate the angle.
        const double radius = std::max(size, model.amplitude.value);
        model.phase.correct(miss.imag() / radius, 2 * precision * radius * radius);
    }
    const auto rank = [&](size_t index) { return models_[index].cost + handicap * index; };
    for (size_t index = 0; index < models_.size(); ++index)
        if (rank(index) < rank(leader_))
            leader_ = index;
    const double best = models_[leader_].cost;
    for (Model& model : models_)
        if (!(model.cost < best + hopeless && model.amplitude.value > 0)) {
            model = models_[leader_];
            model.cost = best + hopeless / 2;
        }
    return support > clear_support;
}

void ToneTracker::advance() {
    evidence_ = std::min(evidence_, most_evidence) - toll;
    advance(hop);
}

void ToneTracker::advance(double time) {
    // Whole turns come off all phases alike, which keeps their differences small.
    const double turns = 2 * pi * std::round(phase() / (2 * pi));
    double walk = slowest_walk;
    for (Model& model : models_) {
        model.amplitude.value_walk = walk * model.amplitude.value * model.amplitude.value;
        model.phase.value_walk = walk;
        model.phase.rate_walk = walk * std::min(walk, 1e-6);
        model.phase.value -= turns;
        model.amplitude.advance(time);
        model.phase.advance(time);
        walk *= walk_ratio;
    }
}

} // namespace gfdm_lmmse
