// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/gain.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

/// A change of the gain within a block.
struct Event {
    enum Kind { level_step, phase_step, bend } kind;
    double place, size;

    GainCurve curve(size_t length) const {
        if (kind == bend)
            return GainCurve::bend(length, std::min(place, length - 8.0), size);
        const auto at = static_cast<size_t>(std::clamp(place, 0.0, length - 1.0));
        return GainCurve::step(length, at, 0, kind == level_step ? size : ComplexDouble(0, size));
    }
};

/// The likeliest step in the power of samples that are taken for Gaussian noise.
Event step_in_power(const std::vector<float>& power) {
    Event best{Event::level_step, 0, 0};
    double sum = 0, likeliest = 0;
    for (size_t count = 1; count <= power.size(); ++count) {
        sum += power[power.size() - count];
        const double mean = sum / count + 1e-6, likelihood = count * (mean - 1 - std::log(mean));
        if (count >= 4 && likelihood > likeliest) {
            likeliest = likelihood;
            best = {Event::level_step, double(power.size() - count), 0.5 * std::log(mean)};
        }
    }
    return best;
}

} // namespace

GainCurve search_gain(const std::vector<float>& power, double lead,
                      const std::function<double(const GainCurve&)>& cost) {
    const size_t length = power.size();
    const double unchanged = cost({});
    // The best of each kind, since a poor first guess of the right kind may lose to another.
    Event bests[3] = {{Event::level_step, 0, 0}, {Event::phase_step, 0, 0}, {Event::bend, 0, 0}};
    double costs[3] = {unchanged, unchanged, unchanged};
    const auto attempt = [&](const Event& event) {
        const double value = cost(event.curve(length));
        if (!(value < costs[event.kind]))
            return false;
        costs[event.kind] = value;
        bests[event.kind] = event;
        return true;
    };

    const Event blind = step_in_power(power);
    for (const double error : {0.0, -0.07, 0.07})
        attempt({Event::level_step, blind.place, blind.size + error});
    for (const double sign : {-1.0, 1.0}) {
        for (const double place : {0.0, 0.35 * length, 0.7 * length}) {
            for (const double size : {0.15, 0.3})
                attempt({Event::level_step, place, sign * size});
            for (const double size : {0.25, 0.55})
                attempt({Event::phase_step, place, sign * size});
        }
        for (const double place : {0.5 * length - lead, 0.0, 0.3 * length, 0.6 * length})
            for (const double size : {0.35, 0.7, 1.1, 1.6, 2.2, 2.9, 3.7})
                // A turn that is large before the block starts would look like a quarter turn less.
                if (size * -place < 0.7 * (length - place))
                    attempt({Event::bend, place, sign * size});
    }

    const double least = *std::min_element(costs, costs + 3);
    for (const auto kind : {Event::level_step, Event::phase_step, Event::bend}) {
        if (!(costs[kind] < unchanged) || costs[kind] - least > 0.5 * (unchanged - least))
            continue;
        double stride = kind == Event::bend ? 0.2 : 0.06;
        const double finest = kind == Event::bend ? length / 40.0 : 1;
        for (double distance = length / 8.0; distance >= finest; distance /= 2, stride *= 0.7) {
            for (const double sign : {-1.0, 1.0})
                for (size_t steps = 0; steps < 2; ++steps)
                    if (!attempt({kind, bests[kind].place + sign * distance, bests[kind].size}))
                        break;
            if (!attempt({kind, bests[kind].place, bests[kind].size + stride}))
                attempt({kind, bests[kind].place, bests[kind].size - stride});
        }
    }
    const size_t best = std::min_element(costs, costs + 3) - costs;
    return costs[best] < 0.8 * unchanged ? bests[best].curve(length) : GainCurve{};
}

} // namespace gfdm_lmmse
