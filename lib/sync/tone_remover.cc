// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/tone_remover.h"

#include <algorithm>
#include <cmath>
#include <functional>

namespace gfdm_lmmse {
namespace {

constexpr size_t hop = ToneTracker::hop;
/// The windows' lengths in bins for each subcarrier, and the rests after them in their own lengths.
constexpr size_t glance_bins = 8, glance_rest = 7, survey_bins = 64, survey_rest = 31;

/// The subtraction is checked after each piece of so many samples. It ends when the log-likelihood
/// ratio against it, less 1 for each piece, passes `most_harm`.
constexpr size_t piece = 8;
constexpr double most_harm = 20;

LineFinder make_finder(const Waveform& waveform, size_t bins, bool pilots) {
    const size_t K = waveform.subcarriers();
    size_t resolved = 64;
    while (resolved < std::min<size_t>(K, 1024))
        resolved *= 2;
    // Equal symbols make a line on each subcarrier, and those must always be too many.
    const size_t lines = waveform.active_subcarriers().size() * std::min(resolved, K) / K;
    return {bins * resolved, K, std::min(ToneRemover::max_tones, lines / 2), pilots};
}

/// The distance of two frequencies, in bins of a window.
double bins_apart(double first, double second, size_t window) {
    return std::abs(std::remainder(first - second, 2 * pi)) * window / (2 * pi);
}

template <class Operation>
void combine(const Complex* left, const Complex* right, Complex* result, size_t count,
             Operation operation) {
    const auto* first = reinterpret_cast<const float*>(left);
    std::transform(first, first + 2 * count, reinterpret_cast<const float*>(right),
                   reinterpret_cast<float*>(result), operation);
}

template <class Items, class Predicate>
bool erase_where(Items& items, const Predicate& predicate) {
    const size_t before = items.size();
    items.erase(std::remove_if(items.begin(), items.end(), predicate), items.end());
    return items.size() < before;
}

} // namespace

ToneRemover::ToneRemover(const Waveform& waveform, size_t antennas, const ToneOptions& options) {
    for (size_t antenna = 0; antenna < antennas; ++antenna)
        antennas_.emplace_back(waveform, options);
}

size_t ToneRemover::tones() const {
    size_t most = 0;
    for (const Antenna& antenna : antennas_)
        most = std::max(most, antenna.tones());
    return most;
}

void ToneRemover::reset() {
    for (Antenna& antenna : antennas_)
        antenna.reset();
}

ToneRemover::Antenna::Antenna(const Waveform& waveform, const ToneOptions& options)
    : options_(options),
      density_(static_cast<double>(waveform.subcarriers()) / waveform.active_subcarriers().size()),
      glance_{make_finder(waveform, glance_bins, options.pilots)},
      survey_{make_finder(waveform, survey_bins, options.pilots)}, hop_(hop), prediction_(hop),
      cleaned_(hop) {}

void ToneRemover::Antenna::reset() {
    for (Search* search : {&glance_, &survey_}) {
        search->finder.clear();
        search->rest = 0;
    }
    tones_.clear();
    survey_rest_ = in_force_ = filled_ = 0;
    lost_ = false;
}

const Complex* ToneRemover::Antenna::remove(const Complex* samples, size_t count) {
    bool changed = false;
    for (size_t first = 0, length; first < count; first += length) {
        length = std::min(hop - filled_, count - first);
        if (!tones_.empty() || glance_.rest == 0 || survey_.rest == 0)
            std::copy_n(samples + first, length, &hop_[filled_]);
        if (in_force_ > 0) {
            if (!changed)
                output_.assign(samples, samples + count);
            changed = true;
            const size_t done = subtract(length);
            std::copy_n(&cleaned_[filled_], done, &output_[first]);
        }
        filled_ = (filled_ + length) % hop;
        if (filled_ == 0)
            end_hop();
    }
    return changed ? output_.data() : samples;
}

/// Cleans the hop's newest samples. Returns how many: fewer if the tones turn out to have ended,
/// since a prediction that outlived its tone until the end of the hop would ruin a burst.
size_t ToneRemover::Antenna::subtract(size_t count) {
    combine(&hop_[filled_], &prediction_[filled_], &cleaned_[filled_], count, std::minus<>());
    for (size_t end = round_up(filled_ + 1, piece); end <= filled_ + count; end += piece) {
        const double before = kernels_.energy(&hop_[end - piece], piece),
                     after = kernels_.energy(&cleaned_[end - piece], piece);
        // Written so that NaN is no harm.
        const bool suspect = after > before || (harm_ > 0 && after <= before);
        harm_ =
            suspect ? std::max(0.0, harm_ + piece * std::log(after / before) / density_ - 1) : 0;
        if (harm_ > most_harm) {
            erase_where(tones_, [](const Tone& tone) { return tone.in_force; });
            in_force_ = 0;
            lost_ = true;
            return end - filled_;
        }
    }
    return count;
}

bool ToneRemover::Antenna::Search::take(const Complex* samples) {
    if (rest == 0)
        return finder.take(samples, hop);
    --rest;
    return false;
}

void ToneRemover::Antenna::end_hop() {
    // A survey sees the input, and a glance what is left of it.
    const bool surveyed = survey_.take(hop_.data());
    const bool lost = (!tones_.empty() && follow_tones()) || lost_;
    lost_ = false;
    bool news = lost;
    const size_t survey_hops = survey_.finder.length() / hop;
    if (surveyed) {
        news |= adopt(survey_.finder.find());
        survey_rest_ = std::min(2 * survey_rest_ + 1, survey_rest);
        survey_.rest = survey_rest_ * survey_hops;
    }
    if (lost) {
        // A wrong prediction has left a line of its own in this hop.
        glance_.finder.clear();
    } else if (glance_.take(hop_.data())) {
        news |= adopt(glance_.finder.find());
        glance_.rest = glance_rest * glance_.finder.length() / hop;
    }
    // One change makes another likely: a weaker tone comes to light, or a lost one has only jumped.
    if (news) {
        glance_.rest = survey_rest_ = 0;
        survey_.rest = std::min(survey_.rest, survey_hops);
    }
    predict();
}

/// Takes all tones out of the hop, and corrects each by what is left. Returns whether one is lost.
bool ToneRemover::Antenna::follow_tones() {
    for (const Tone& tone : tones_)
        combine(hop_.data(), tone.wave.data(), hop_.data(), hop, std::minus<>());
    const double power = kernels_.energy(hop_.data(), hop) / hop;
    for (Tone& tone : tones_) {
        const double amplitude = tone.tracker.amplitude();
        const ComplexDouble error =
            ComplexDouble(kernels_.dot(tone.wave.data(), hop_.data(), hop)) / (amplitude * hop);
        // The floor is the rounding of single precision.
        const double rest =
            std::max(power - std::norm(error), 1e-6 * power + 1e-9 * amplitude * amplitude);
        const bool seen = tone.tracker.correct(error, rest * density_ / hop);
        tone.tracker.advance();
        tone.steady = seen ? tone.steady + hop : 0;
    }
    return erase_where(tones_, [](const Tone& tone) { return tone.tracker.lost(); });
}

/// Puts the lines that are new on trial. Returns whether there were any.
bool ToneRemover::Antenna::adopt(const std::vector<Line>& lines) {
    const auto close = [&](double first, double second) {
        return bins_apart(first, second, glance_.finder.length()) < 2;
    };
    const auto same = [](const Line& line, const Tone& tone) {
        return bins_apart(line.frequency, tone.tracker.frequency(), line.window) < 0.5 &&
               std::abs(tone.tracker.amplitude() / std::abs(line.value) - 1) < 0.3;
    };
    const auto any = [](const auto& items, const auto& predicate) {
        return std::any_of(items.begin(), items.end(), predicate);
    };
    bool adopted = false;
    for (const Line& line : lines) {
        const bool glanced = line.window == glance_.finder.length();
        const auto near = [&](const Tone& tone) {
            return close(line.frequency, tone.tracker.frequency());
        };
        double partner = 0; // the power of the strongest close line, over this one's
        for (const Line& other : lines)
            if (&other != &line && close(line.frequency, other.frequency))
                partner = std::max(partner, std::norm(other.value) / std::norm(line.value));
        const bool paired = partner > 0.1;
        // A tone that each frame begins with is a few close lines, all of them steady.
        if (paired && options_.patience > 0)
            continue;
        const auto follows = [&](const Tone& tone) {
            return paired ? same(line, tone)
                          : near(tone) && 2 * tone.tracker.amplitude() > std::abs(line.value);
        };
        // What is left of a wandering tone looks like weak lines beside it.
        const auto overshadows = [&](const Tone& tone) {
            return glanced &&
                   bins_apart(line.frequency, tone.tracker.frequency(), line.window) < 8 &&
                   tone.tracker.amplitude() > 8 * std::abs(line.value);
        };
        if (any(tones_, follows) || any(tones_, overshadows))
            continue;
        // Trackers nearby have gone astray, or chase the beat of a pair that a glance took for one.
        if (partner < 10)
            erase_where(tones_, [&](const Tone& tone) {
                return near(tone) &&
                       !any(lines, [&](const Line& other) { return same(other, tone); });
            });
        if (tones_.size() < max_tones) {
            // A survey's line may be long gone, and a preamble's may touch a hop at each end.
            const size_t trial = options_.patience > 0 ? options_.patience + 3 * hop
                                 : glanced             ? 0
                                                       : hop;
            tones_.emplace_back(line, trial);
            adopted = true;
        }
    }
    return adopted;
}

void ToneRemover::Antenna::predict() {
    static const std::array<Complex, hop> zeros{};
    if (in_force_ == 0)
        harm_ = 0;
    in_force_ = 0;
    for (Tone& tone : tones_) {
        const ToneTracker& tracker = tone.tracker;
        tone.in_force |= tracker.certain() && tone.steady >= tone.trial &&
                         (!options_.keep_dc || tracker.turns());
        kernels_.rotate(zeros.data(), static_cast<float>(-tracker.amplitude()),
                        tracker.phase() - tracker.frequency() * (hop - 1) / 2, tracker.frequency(),
                        tone.wave.data(), hop);
        if (tone.in_force)
            combine(in_force_++ == 0 ? zeros.data() : prediction_.data(), tone.wave.data(),
                    prediction_.data(), hop, std::plus<>());
    }
}

} // namespace gfdm_lmmse
