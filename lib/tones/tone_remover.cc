// SPDX-License-Identifier: GPL-3.0-or-later
#include "tones/tone_remover.h"

#include <algorithm>
#include <cmath>
#include <functional>

namespace gfdm_lmmse {
namespace {

constexpr size_t hop = ToneTracker::hop;
/// The windows' lengths in bins for each subcarrier, and the longest pauses, in windows.
constexpr size_t glance_bins = 8, survey_bins = 64, census_bins = 256;
constexpr size_t glance_pause = 11, survey_pause = 63, census_pause = 63;
/// Windows are as long as for so many subcarriers.
constexpr size_t fewest_resolved = 64, most_resolved = 1024;

/// The subtraction is checked after each piece of so many samples. It ends when the log-likelihood
/// ratio against it, less 1 for each piece, passes `most_harm`.
constexpr size_t piece = 8;
constexpr double most_harm = 20;

LineFinder make_finder(const Waveform& waveform, size_t bins, bool pilots) {
    const size_t K = waveform.subcarriers();
    size_t resolved = fewest_resolved;
    while (resolved < std::min(K, most_resolved))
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
      glance_{make_finder(waveform, glance_bins, options.pilots), glance_pause},
      survey_{make_finder(waveform, survey_bins, options.pilots), survey_pause}, hop_(hop),
      prediction_(hop), cleaned_(hop) {
    if (!options.pilots && waveform.subcarriers() <= fewest_resolved)
        census_.emplace(Search{make_finder(waveform, census_bins, false), census_pause});
}

void ToneRemover::Antenna::reset() {
    for (Search* search : {&glance_, &survey_, census_ ? &*census_ : nullptr})
        if (search) {
            search->finder.clear();
            search->hasten(0);
        }
    tones_.clear();
    in_force_ = filled_ = 0;
    lost_ = false;
}

const Complex* ToneRemover::Antenna::remove(const Complex* samples, size_t count) {
    bool changed = false;
    for (size_t first = 0, length; first < count; first += length) {
        length = std::min(hop - filled_, count - first);
        if (!tones_.empty() || glance_.rest == 0 || survey_.rest == 0 ||
            (census_ && census_->rest == 0))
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

std::vector<Line> ToneRemover::Antenna::Search::take(const Complex* samples) {
    if (rest > 0) {
        --rest;
        return {};
    }
    if (!finder.take(samples, hop))
        return {};
    pause = std::min(2 * pause + 1, longest_pause);
    rest = pause * finder.length() / hop;
    return finder.find();
}

void ToneRemover::Antenna::Search::hasten(size_t windows) {
    pause = 0;
    rest = std::min(rest, windows * finder.length() / hop);
}

void ToneRemover::Antenna::end_hop() {
    // The long windows see the input, and a glance what is left of it.
    const std::vector<Line> surveyed = survey_.take(hop_.data());
    std::vector<Line> faint = census_ ? census_->take(hop_.data()) : std::vector<Line>();
    const bool lost = (!tones_.empty() && follow_tones()) || lost_;
    lost_ = false;
    bool news = adopt(surveyed) || lost;
    // So long a window would split a wandering tone.
    for (const Tone& tone : tones_)
        erase_where(faint, [&](const Line& line) {
            return close(line.frequency, tone.tracker.frequency());
        });
    news |= adopt(faint);
    if (lost)
        glance_.finder.clear(); // A wrong prediction has left a line of its own in this hop.
    else
        news |= adopt(glance_.take(hop_.data()));
    // One change makes another likely: a weaker tone comes to light, or a lost one has only jumped.
    if (news) {
        glance_.hasten(0);
        survey_.hasten(1);
    }
    predict();
}

/// Whether a glance could not tell two frequencies apart.
bool ToneRemover::Antenna::close(double first, double second) const {
    return bins_apart(first, second, glance_.finder.length()) < 2;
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
