// SPDX-License-Identifier: GPL-3.0-or-later
#include "track/fading.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace gfdm_lmmse {
namespace {

using Tap = TapFilter::Tap;

/// A filter's work grows with the cube of its taps, so more are shared among several. These take
/// turns, since after a single one their seams would lag and start to swing.
constexpr size_t max_taps = 40, turns = 4;
/// A path may move or spread, so each delay beside it is expected to have this share of its power.
constexpr double nearness = 0.08;
/// Streams add up with any phases, so one's tap may be hidden in their sum. The sum's taps vouch
/// for so many delays on either side, each with this share of the power of the one before.
constexpr Delay hidden_reach = 2;
constexpr double hidden_share = 0.3;
/// A moving tap is worth following while its power is above the variance of its measurement. The
/// two limits lie on either side of that, so that it does not come and go.
constexpr double worth_adding = 2, worth_keeping = 0.6;
/// Predicting a fast tap magnifies that variance, by this many times the square of its turn in a
/// block.
constexpr double magnification = 200;
/// Each update forgets this share of a measurement's variance, so the last five or so count.
constexpr double forgetting = 0.04;
/// The weights of a new block in a tap's mean power. One in a fade will come back.
constexpr double rising_weight = 0.1, falling_weight = 0.02;
/// Relative to the Doppler shift: how fast a tap forgets its past, and how hard chance drives it.
/// They are fitted to Jakes fading, for the least error of prediction.
constexpr double damping = 0.1, drive = 2;
/// Noise gives one of n taps a miss of ln(n) + x variances with the probability exp(-x). A false
/// surprise costs little, but a false start of the motion costs the time of several blocks.
constexpr double surprise = 5.5, great_surprise = 10;
/// Wrong decisions pull at all delays, and taps could bend the response to fit them. So a new tap
/// needs so many more variances for each sample's worth of doubt.
constexpr double wariness = 1.7;
/// With this much doubt in the first block, faded bands slip before the taps have shown their
/// motion. So they start as fast as one block could hide. Several streams would lose more by it
/// than they gain.
constexpr double risky_doubt = 0.1;
/// Taps hold still if so many blocks would move them by less than one block can show.
constexpr double horizon = 13;

/// For a Jakes spectrum with the mean square shift w, the best guess of the third derivative is
/// -1.5 w times the slope. Damping moves the three poles of that equation to the left, so that a
/// tap returns to zero where no block sees it. `push` is what chance adds to a tap of unit power.
void jakes_motion(double turning, double time, OrderMatrix& step, OrderMatrix& push) {
    const double shift = std::sqrt(turning), decay = damping * shift;
    const double square = 1.5 * turning + decay * decay;
    const double equation[] = {-decay * square, -square - 2 * decay * decay, -3 * decay};
    const double jolt[] = {time * time * time / 6, time * time / 2, time};
    for (size_t column = 0; column < max_orders; ++column) {
        double term[max_orders] = {};
        term[column] = 1;
        for (size_t row = 0; row < max_orders; ++row) {
            step[row][column] = term[row];
            push[row][column] = drive * shift * turning * turning / time * jolt[row] * jolt[column];
        }
        // The exponential's series. A turn of at most a radian needs no more terms.
        for (int index = 1; index < 10; ++index) {
            const double third = std::inner_product(equation, equation + max_orders, term, 0.0);
            for (size_t row = 0; row < max_orders; ++row) {
                term[row] = (row < bend ? term[row + 1] : third) * (time / index);
                step[row][column] += term[row];
            }
        }
    }
}

} // namespace

size_t Fading::count() const {
    size_t sum = 0;
    for (const TapFilter& filter : filters_)
        sum += filter.size();
    return sum;
}

double Fading::power() const {
    double sum = 0;
    for_each_tap([&](const Tap& tap) { sum += std::norm(tap.estimate[value]); });
    return sum;
}

void Fading::divide(std::vector<Tap> taps) {
    const size_t parts = std::max<size_t>(divide_up(taps.size(), max_taps), 1);
    filters_.resize(parts);
    turning_ = step_ = 0;
    blocks_ = 0;
    surprised_ = false;
    for (size_t part = 0; part < parts; ++part) {
        TapFilter& filter = filters_[part];
        filter.taps.clear();
        filter.reshape({taps.begin() + part * taps.size() / parts,
                        taps.begin() + (part + 1) * taps.size() / parts},
                       1);
        for (size_t tap = 0; tap < filter.size(); ++tap)
            filter.loosen(tap, expected_power(filter, filter.taps[tap].delay), {{1}});
    }
}

void Fading::start(const Complex* values, DelaySpan delays) {
    std::vector<Tap> taps;
    for (Delay delay = delays.first; delay <= delays.last; ++delay)
        if (const ComplexDouble tap = values[delay - delays.first]; tap != 0.0)
            taps.push_back({delay, {tap}, {tap}, {std::norm(tap)}});
    variance_ = 0;
    divide(std::move(taps));
}

void Fading::start_like(const Fading& other, Delay shift, DelaySpan delays) {
    std::vector<double> powers(delays.count());
    other.for_each_tap([&](const Tap& tap) {
        for (Delay step = -hidden_reach; step <= hidden_reach; ++step)
            if (const Delay delay = tap.delay - shift + step; delays.distance(delay) == 0)
                powers[delay - delays.first] +=
                    std::norm(tap.estimate[value]) * std::pow(hidden_share, std::abs(step));
    });
    std::vector<Tap> taps;
    for (Delay delay = delays.first; delay <= delays.last; ++delay)
        if (const double power = powers[delay - delays.first]; power > 0)
            taps.push_back({delay, {}, {}, {power}});
    divide(std::move(taps));
    if (other.moving())
        wake(other.turning_);
}

void Fading::restart(double most) {
    const double turning = turning_;
    std::vector<Tap> taps;
    for_each_tap([&](const Tap& tap) {
        if (const double power = std::norm(tap.estimate[value]); power > variance_)
            taps.push_back({tap.delay, {}, tap.estimate, {std::min(power, most)}});
    });
    divide(std::move(taps));
    if (turning > 0)
        wake(turning);
}

// A tap that is weak but moves fast is passing through a fade.
double Fading::expected_power(const TapFilter& filter, Delay delay) const {
    auto tap = std::lower_bound(filter.taps.begin(), filter.taps.end(), delay - 1,
                                [](const Tap& one, Delay at) { return one.delay < at; });
    double most = 0;
    for (; tap != filter.taps.end() && tap->delay <= delay + 1; ++tap) {
        const double power = std::max(tap->seen[value], moving() ? tap->seen[slope] / turning_ : 0);
        most = std::max(most, tap->delay == delay ? power : nearness * power);
    }
    return most;
}

/// Lets the taps have moved since their prediction was made, and go on moving.
void Fading::wake(double turning) {
    turning_ = turning;
    blocks_ = calm_blocks_ = 0;
    const double slopes[] = {step_, 1, 0}, bends[] = {step_ * step_ / 2, step_, 1};
    OrderMatrix unknown;
    for (size_t row = 0; row < max_orders; ++row)
        for (size_t column = 0; column < max_orders; ++column)
            unknown[row][column] = turning * (slopes[row] * slopes[column] +
                                              1.5 * turning * bends[row] * bends[column]);
    for (TapFilter& filter : filters_) {
        filter.reshape(filter.taps, max_orders);
        for (size_t tap = 0; tap < filter.size(); ++tap)
            filter.loosen(tap, expected_power(filter, filter.taps[tap].delay), unknown);
    }
}

/// Updates the taps' mean powers, and from them the Doppler shift.
void Fading::learn_motion(double time) {
    const double even_weight = 1.0 / ++blocks_;
    double sums[2] = {}, slopes = 0;
    for (TapFilter& filter : filters_)
        for (Tap& tap : filter.taps) {
            slopes += std::norm(tap.estimate[slope]);
            for (const Order order : {value, slope}) {
                const double now = std::norm(tap.estimate[order]), mean = tap.seen[order];
                const double weight = now > mean ? rising_weight : falling_weight;
                sums[order] += tap.seen[order] += (now - mean) * std::max(even_weight, weight);
            }
        }
    if (!moving())
        return;
    calm_blocks_ = slopes * std::pow(horizon * time, 2) < least_variance_ ? calm_blocks_ + 1 : 0;
    const double seen = sums[slope] / (sums[value] + 1e-300);
    turning_ = calm_blocks_ > 3 ? 0 : std::min(std::max(seen, turning_ / 2), 1 / (time * time));
}

void Fading::choose_taps(DelaySpan delays) {
    const size_t orders = moving() ? max_orders : 1;
    const double variance = least_variance_ * (1 + magnification * turning_ * step_ * step_);
    std::vector<Tap> taps;
    Delay next = delays.first; // no two filters may share a delay
    for (size_t index = 0; index < filters_.size(); ++index) {
        TapFilter& filter = filters_[index];
        Delay last = delays.last;
        for (size_t later = filters_.size(); --later > index;)
            if (filters_[later].size() > 0)
                last = std::min(last, filters_[later].taps[0].delay - 1);
        taps.clear();
        std::vector<size_t> added;
        for (const Tap& tap : filter.taps)
            for (Delay delay = std::max(next, tap.delay - 1);
                 delay <= std::min(tap.delay + 1, last); next = ++delay) {
                const size_t place =
                    delay == tap.delay ? &tap - filter.taps.data() : filter.find(delay);
                const bool known = place < filter.size();
                if (moving() ? expected_power(filter, delay) <
                                   (known ? worth_keeping : worth_adding) * variance
                             : !known)
                    continue;
                if (!known)
                    added.push_back(taps.size());
                taps.push_back(known ? filter.taps[place] : Tap{delay});
            }
        if (added.empty() && taps.size() == filter.size() && orders == filter.orders())
            continue;
        filter.reshape(taps, orders);
        // The moments of a Jakes spectrum, but a value that had been large would have surprised.
        for (const size_t tap : added) {
            const double power = expected_power(filter, taps[tap].delay), w = turning_;
            const double a = std::min(great_surprise * variance / (power + 1e-300), 1.0);
            filter.loosen(tap, power, {{a, 0, -a * w}, {0, w, 0}, {-a * w, 0, (a + 0.5) * w * w}});
        }
    }
}

void Fading::advance(double time, size_t blocks, DelaySpan delays) {
    for (TapFilter& filter : filters_)
        filter.accept();
    if (!moving() && blocks_ == 1 && doubt_ > risky_doubt)
        wake(stretch_error() / (power() * time * time + 1e-300));
    step_ = time;
    learn_motion(time);
    choose_taps(delays);
    // Doubtful decisions partly repeat the taps' own errors, so they may replace less of the past.
    const double sureness = least_variance_ < variance_ ? least_variance_ / variance_ : 1;
    const double forgotten = forgetting * blocks * least_variance_ * sureness * sureness;
    OrderMatrix step, push;
    if (moving())
        jakes_motion(turning_, time, step, push);
    for (TapFilter& filter : filters_) {
        if (moving())
            filter.advance(step);
        for (size_t tap = 0; tap < filter.size(); ++tap) {
            if (moving())
                filter.loosen(tap, expected_power(filter, filter.taps[tap].delay), push);
            filter.loosen(tap, forgotten, {{1}});
        }
    }
    surprised_ = false;
}

void Fading::scale(double gain) {
    for (TapFilter& filter : filters_)
        filter.scale(gain);
    variance_ *= gain * gain;
    least_variance_ *= gain * gain;
}

// Noise gives each tap's slope a squared gradient of one variance. Their sum has a variance of
// about twice their count, as neighbours are correlated, and must be four deviations higher.
bool Fading::test_slopes(const Evidence& evidence, double excess) {
    double sum = 0;
    for_each_tap([&](const Tap& tap) { sum += std::norm(evidence.gradient(slope, tap.delay)); });
    const double unit = excess * variance_ / evidence.spread;
    const double surplus = sum * unit / (excess * excess) - count();
    if (!(surplus > 4 * std::sqrt(2 * count()) + 4))
        return false;
    wake(surplus * unit / power());
    return surprised_ = true;
}

/// Loosens the predictions that the evidence contradicts, adds taps where it finds some, and
/// returns whether there was any. `excess` is the residual over the noise that was assumed.
bool Fading::find_surprises(const Evidence& evidence, double excess, const Stretch& stretch) {
    const bool pilot = stretch.pilot;
    struct Miss {
        TapFilter* filter;
        Delay delay;
        double size, power;
    };
    std::vector<Miss> misses;
    const DelaySpan delays = evidence.delays;
    const double chance = std::log(count() + 1);
    const double limits[] = {std::log(delays.count()) + surprise +
                                 wariness * stretch.doubt * stretch.observed,
                             chance + surprise};
    // The gradient shows less of a miss near other taps, so only there a small one is looked into.
    const double unit = excess * evidence.noise * evidence.noise / variance_;
    const Complex* gradients = evidence.gradients[value].data();
    double largest = 0, moved = 0, largest_known = 0;
    auto filter = filters_.begin();
    for (Delay delay = delays.first; delay <= delays.last; ++delay) {
        const double plain = std::norm(ComplexDouble(gradients[delay - delays.first])) / unit;
        if (plain < (pilot ? 1 : 3))
            continue;
        while (filter + 1 != filters_.end() &&
               (filter->taps.empty() ||
                (filter[1].size() > 0 &&
                 2 * delay > filter->taps.back().delay + filter[1].taps[0].delay)))
            ++filter;
        const bool near = filter->size() > 0 && delay > filter->taps[0].delay - 8 &&
                          delay < filter->taps.back().delay + 8;
        const double precision = near ? filter->precision_left(evidence, delay) : 1 / variance_;
        const double size = plain / (precision * variance_);
        const bool known = filter->find(delay) < filter->size();
        if (size < limits[known])
            continue;
        misses.push_back({&*filter, delay, size, size * excess / precision});
        largest = std::max(largest, size);
        if (known) {
            largest_known = std::max(largest_known, size);
            moved += size * excess * variance_;
        }
    }
    if (misses.empty())
        return false;
    surprised_ = true;
    if (!moving() && !pilot && largest_known > chance + great_surprise) {
        // Half the miss was taken up before it was measured.
        wake(std::min(4 * moved / power(), 1.0) / (step_ * step_));
        return true;
    }

    // A tap that is far off has either jumped or begun to move, over the last two blocks.
    const double rate = pilot ? 0.5 * std::sqrt(turning_) : 0.5 / step_,
                 both = pilot ? 0 : 0.7 * rate;
    const OrderMatrix jump = {{1, both}, {both, rate * rate}};
    for (const Miss& miss : misses) {
        // Much smaller misses may be the sidelobes of the largest.
        if (miss.size < 0.15 * largest)
            continue;
        TapFilter& own = *miss.filter;
        if (own.find(miss.delay) == own.size()) {
            // Decisions vouch for one new path at a time, and only if they fit otherwise.
            if (own.size() >= max_taps + max_taps / 4 ||
                (!pilot && (miss.size < largest || (excess > 1.5 && moving()))))
                continue;
            std::vector<Tap> taps = own.taps;
            const auto later = std::find_if(taps.begin(), taps.end(),
                                            [&](const Tap& tap) { return tap.delay > miss.delay; });
            taps.insert(later, {miss.delay, {}, {}, {miss.size * excess * variance_}});
            own.reshape(std::move(taps), own.orders());
            own.loosen(own.find(miss.delay), miss.power,
                       {{1}, {0, turning_}, {0, 0, 1.5 * turning_ * turning_}});
        } else {
            own.loosen(own.find(miss.delay), miss.power, jump);
        }
    }
    return true;
}

double Fading::correct(Evidence& evidence, double misfit, const Stretch& stretch, bool bold) {
    const double bins = stretch.observed;
    const double variance = 1 / evidence.information(0).real();
    if (!std::isnormal(variance))
        return 0;
    variance_ = variance;
    doubt_ = stretch.sent.size() == 1 ? stretch.doubt : 0;
    least_variance_ = evidence.usual_noise / bins;
    double explained = 0;
    for (size_t attempt = 0;; ++attempt) {
        for (size_t turn = 0; turn < (filters_.size() > 1 ? turns : 1); ++turn)
            for (TapFilter& filter : filters_)
                explained += filter.correct(evidence);
        if (!bold)
            return explained;
        const double excess = std::max((misfit - explained) / bins, 1.0);
        // Each attempt finds the misses within 8 dB of the largest. The next round finds more.
        const bool slopes = !moving() && evidence.spread > 0;
        if (attempt == 3 || !((slopes && test_slopes(evidence, excess)) ||
                              find_surprises(evidence, excess, stretch)))
            return explained;
    }
}

double Fading::error(const Spectrum& spectrum, Order order) const {
    double sum = 0;
    for (const TapFilter& filter : filters_)
        for (size_t row = 0; order < filter.orders() && row < filter.size(); ++row) {
            sum += filter.covariance(order, row, row).real();
            for (size_t column = 0; column < row; ++column)
                sum +=
                    2 * (spectrum.correlation(filter.taps[row].delay - filter.taps[column].delay) *
                         std::conj(filter.covariance(order, row, column)))
                            .real();
        }
    return std::max(sum, 0.0);
}

} // namespace gfdm_lmmse
