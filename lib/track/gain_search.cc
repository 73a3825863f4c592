// SPDX-License-Identifier: GPL-3.0-or-later
#include "track/gain.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

/// A change of the gain within a block.
struct Event {
    enum Kind { step, bend } kind;
    double place;
    ComplexDouble size; ///< the gain's logarithm at the block's end

    GainCurve curve(size_t length) const {
        if (kind == bend)
            return GainCurve::bend(length, std::min(place, length - 8.0), size.imag());
        const auto at = static_cast<size_t>(std::clamp(place, 0.0, length - 1.0));
        return GainCurve::step(length, at, 0, size);
    }
};

/// The likeliest step in the power of samples that are taken for Gaussian noise.
Event step_in_power(const std::vector<float>& power) {
    Event best{Event::step, 0, 0};
    double sum = 0, likeliest = 0;
    for (size_t count = 1; count <= power.size(); ++count) {
        sum += power[power.size() - count];
        const double mean = sum / count + 1e-6, likelihood = count * (mean - 1 - std::log(mean));
        if (count >= 4 && likelihood > likeliest) {
            likeliest = likelihood;
            best = {Event::step, static_cast<double>(power.size() - count), 0.5 * std::log(mean)};
        }
    }
    return best;
}

} // namespace

GainCurve search_gain(const std::vector<float>& power, double lead,
                      const std::function<double(const GainCurve&)>& cost) {
    constexpr ComplexDouble j(0, 1);
    const size_t length = power.size();
    const double unchanged = cost({});
    // The best of each kind, since a poor first guess of the right kind may lose to the other.
    Event bests[2] = {{Event::step, 0, 0}, {Event::bend, 0, 0}};
    double costs[2] = {unchanged, unchanged};
    const auto attempt = [&](const Event& event) {
        const double value = cost(event.curve(length));
        if (!(value < costs[event.kind]))
            return false;
        costs[event.kind] = value;
        bests[event.kind] = event;
        return true;
    };

    // A switch of amplifiers also turns the phase.
    const Event blind = step_in_power(power);
    for (const double error : {0.0, -0.08, 0.08})
        for (int turn = -5; turn <= 5; ++turn)
            if (turn == 0 || std::abs(blind.size) > 0.15)
                attempt({Event::step, blind.place, blind.size + error + 0.14 * turn * j});
    for (const double sign : {-1.0, 1.0}) {
        for (const double place : {0.0, 0.35 * length, 0.7 * length})
            for (const ComplexDouble size :
                 {ComplexDouble(0.15), ComplexDouble(0.3), 0.25 * j, 0.55 * j})
                attempt({Event::step, place, sign * size});
        for (const double place : {0.5 * length - lead, 0.0, 0.3 * length, 0.6 * length})
            for (const double size : {0.35, 0.7, 1.1, 1.6, 2.2, 2.9, 3.7})
                // A turn that is large before the block starts would look like a quarter turn less.
                if (size * -place < 0.7 * (length - place))
                    attempt({Event::bend, place, sign * size * j});
    }

    const double least = std::min(costs[0], costs[1]);
    for (const auto kind : {Event::step, Event::bend}) {
        if (!(costs[kind] < unchanged) || costs[kind] - least > 0.5 * (unchanged - least))
            continue;
        const Event& best = bests[kind];
        double stride = kind == Event::bend ? 0.2 : 0.06;
        const double finest = kind == Event::bend ? length / 40.0 : 1;
        for (double distance = length / 8.0; distance >= finest; distance /= 2, stride *= 0.7) {
            for (const double sign : {-1.0, 1.0})
                if (attempt({kind, best.place + sign * distance, best.size}))
                    attempt({kind, best.place + sign * distance, best.size});
            for (const ComplexDouble change : {stride * j, ComplexDouble(stride)})
                if ((kind == Event::step || change.real() == 0) &&
                    !attempt({kind, best.place, best.size + change}))
                    attempt({kind, best.place, best.size - change});
        }
    }
    const size_t best = costs[1] < costs[0];
    return costs[best] < 0.8 * unchanged ? bests[best].curve(length) : GainCurve{};
}

} // namespace gfdm_lmmse
