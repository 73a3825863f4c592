// SPDX-License-Identifier: GPL-3.0-or-later
#include "track/demodulator.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gfdm_lmmse {
namespace {

/// The decisions of a stream below this SINR are noise, from which its taps would grow by
/// themselves.
constexpr double min_stream_sinr = 0.5;

/// So many symbols show a phase among a dense constellation's points, and fewer may not.
constexpr size_t min_group_symbols = 32, max_groups = 32;

EqualizerOptions linear(size_t antennas, size_t streams, const std::vector<Complex>& points) {
    EqualizerOptions options;
    options.antennas = antennas;
    options.streams = streams;
    options.constellation = points;
    return options;
}

/// The sample around which the pulse's energy lies.
double pulse_centre(const Waveform& waveform) {
    const auto& spectrum = waveform.pulse_spectrum();
    ComplexDouble sum = 0;
    for (size_t bin = 0; bin < spectrum.size(); ++bin)
        sum += spectrum[bin] * std::conj(spectrum[(bin + 1) % spectrum.size()]);
    return std::arg(sum) / (2 * pi) * spectrum.size();
}

} // namespace

Demodulator::Demodulator(const Waveform& wf, const Spectrum& spectrum, size_t antennas,
                         size_t streams, const std::vector<Complex>& points)
    : waveform(wf.with_extension(0)), stretch(spectrum, wf.bins(), streams), streams_(streams),
      equalizer_(waveform, linear(antennas, streams, points)), modulator_(waveform),
      density_(mean_density(wf)), entries_(streams * wf.symbols_per_block()),
      sinr_(streams * wf.sinr_per_block()), entry_shares_(sinr_.size()),
      entry_frequencies_(sinr_.size()), entry_subcarriers_(sinr_.size()),
      subcarrier_doubts_(streams * wf.subcarriers()), symbols_(round_up(count(), max_lanes)),
      means_(symbols_), scratch_(symbols_), samples_(wf.bins()), variances_(symbols_.size()),
      symbol_sinr_(variances_), shares_(variances_), frequencies_(variances_) {
    const auto& active = wf.active_subcarriers();
    const size_t K = wf.subcarriers();
    for (size_t stream = 0; stream < streams; ++stream)
        for (size_t place = 0; place < active.size(); ++place)
            for (size_t m = 0; m < wf.active_subsymbols().size(); ++m) {
                const size_t own = wf.symbol_index(place, m);
                const size_t symbol = stream * wf.symbols_per_block() + own;
                const size_t entry = stream * wf.sinr_per_block() + wf.sinr_index(own);
                entries_[symbol] = static_cast<std::uint32_t>(entry);
                entry_subcarriers_[entry] = static_cast<std::uint32_t>(stream * K + active[place]);
                frequencies_[symbol] = entry_frequencies_[entry] =
                    static_cast<float>(2 * pi * signed_bin(active[place], K) / K - spectrum.centre);
            }
    group_subsymbols();
}

// A pulse that wraps round the block's ends has two times, so it joins no group if others can.
void Demodulator::group_subsymbols() {
    const auto& subsymbols = waveform.active_subsymbols();
    const double N = waveform.bins(), width = waveform.interpolation();
    const double centre = pulse_centre(waveform);
    std::vector<std::pair<double, size_t>> inner;
    for (size_t m = 0; m < subsymbols.size(); ++m) {
        const double time = std::fmod(centre + subsymbols[m] * width + N, N);
        if (subsymbols.size() < 3)
            inner.emplace_back(N / 2, m);
        else if (time > width / 3 && time < N - width / 3)
            inner.emplace_back(time, m);
    }
    std::sort(inner.begin(), inner.end());
    const size_t active = waveform.active_subcarriers().size();
    const size_t most = subsymbols.size() < 3 ? 1 : std::min(max_groups, inner.size());
    const size_t groups =
        std::clamp<size_t>(inner.size() * active * streams_ / min_group_symbols, 1, most);
    group_of_.assign(count(), static_cast<std::uint32_t>(groups));
    for (size_t group = 0; group < groups; ++group) {
        const size_t begin = group * inner.size() / groups,
                     end = (group + 1) * inner.size() / groups;
        group_times_.push_back((inner[begin].first + inner[end - 1].first) / 2);
        for (size_t rank = begin; rank < end; ++rank)
            for (size_t first = 0; first < count(); first += waveform.symbols_per_block())
                for (size_t place = 0; place < active; ++place)
                    group_of_[first + waveform.symbol_index(place, inner[rank].second)] =
                        static_cast<std::uint32_t>(group);
    }
}

void Demodulator::tune(size_t antenna, const Complex* responses, double noise_variance) {
    equalizer_.set_response(antenna, responses, streams_ * waveform.bins());
    equalizer_.set_noise_variance(antenna, noise_variance);
    retuned_ = true;
}

void Demodulator::equalize(const Complex* const* bodies) {
    EqualizerOutput output;
    output.symbols = symbols_.data();
    output.sinr = retuned_ ? sinr_.data() : nullptr;
    weighed_ &= !retuned_;
    // A bad block gives no SINR, so the next one must ask again.
    retuned_ &= equalizer_.equalize(bodies, 0, 1, output) > 0;
}

/// Spreads the SINRs over the symbols, with the doubt that they leave.
void Demodulator::weigh(const Constellation* constellation, float factor) {
    if (weighed_ && constellation == weighed_for_ && factor == factor_)
        return;
    factor_ = factor;
    weighed_ = true;
    weighed_for_ = constellation;
    std::fill(subcarrier_doubts_.begin(), subcarrier_doubts_.end(), 0.0f);
    const double repeats = static_cast<double>(count()) / sinr_.size();
    const auto part = static_cast<float>(repeats / waveform.active_subsymbols().size() *
                                         (constellation ? constellation->demapper.power() : 0));
    double sums[6] = {};
    for (size_t entry = 0; entry < sinr_.size(); ++entry) {
        const float sinr = factor * sinr_[entry];
        const auto doubt = constellation ? constellation->doubt(sinr) : Constellation::Doubt{};
        const double information = sinr * (1 - doubt.share) * std::max(1 - doubt.variance, 0.0f);
        const double frequency = entry_frequencies_[entry];
        entry_shares_[entry] = doubt.share;
        subcarrier_doubts_[entry_subcarriers_[entry]] += part * doubt.variance;
        sums[0] += information;
        sums[1] += information * frequency;
        sums[2] += information * frequency * frequency;
        sums[3] += sinr;
        sums[4] += doubt.share;
        sums[5] += doubt.variance;
    }
    for (size_t moment = 0; moment < 3; ++moment)
        information_[moment] = repeats * sums[moment];
    total_sinr_ = repeats * sums[3];
    total_share_ = repeats * sums[4];
    total_variance_ = repeats * sums[5];
    for (size_t symbol = 0; symbol < count(); ++symbol) {
        symbol_sinr_[symbol] = factor * sinr_[entries_[symbol]];
        shares_[symbol] = entry_shares_[entries_[symbol]];
    }
}

// Phase and delay are the height and the slope of a weighted line through the symbols' phases.
Fit Demodulator::fit(const Constellation& constellation) {
    const double power = constellation.demapper.power();
    const Agreement sums =
        loops_.agreement(symbols_.data(), means_.data(), variances_.data(), symbol_sinr_.data(),
                         frequencies_.data(), means_.size());
    copied_ = sums.doubt;
    const double distance = sums.error / power + sums.doubt;
    Fit result{distance / count(), distance / (total_sinr_ * constellation.blur + 1e-30)};
    const double weight = information_[0], pull = sums.moments[0].imag() / power;
    if (!(weight > 0) || !std::isfinite(distance) || zeros_)
        return result;
    const double mean = information_[1] / weight, spread = information_[2] - weight * mean * mean;
    if (spread > 1e-6 * information_[2]) {
        result.delay = (mean * pull - sums.moments[1].imag() / power) / spread;
        result.delay_precision = 2 * spread;
    }
    result.phase = pull / weight + mean * result.delay;
    result.phase_precision = 2 / (1 / weight + (result.delay_precision ? mean * mean / spread : 0));
    result.turned = pull * pull / total_sinr_ / count();
    return result;
}

// Zero is one more point. Its prior is the share of the symbols that it wins, found in a few steps.
void Demodulator::allow_zeros(double power) {
    std::vector<float> ratios(count());
    for (size_t symbol = 0; symbol < count(); ++symbol) {
        const double gain =
            std::norm(symbols_[symbol] - means_[symbol]) - std::norm(symbols_[symbol]);
        ratios[symbol] =
            float(std::exp(std::clamp(symbol_sinr_[symbol] * gain / power, -30.0, 30.0)));
    }
    double prior = 0.2;
    const auto chance = [&](size_t symbol) {
        return prior * ratios[symbol] / (prior * ratios[symbol] + 1 - prior);
    };
    for (size_t step = 0; step < 4; ++step) {
        double sum = 0.5;
        for (size_t symbol = 0; symbol < count(); ++symbol)
            sum += chance(symbol);
        prior = sum / (count() + 1);
    }
    idle_ = prior > 0.9;
    for (size_t symbol = 0; symbol < count(); ++symbol) {
        const auto kept = static_cast<float>(1 - chance(symbol));
        means_[symbol] *= kept;
        variances_[symbol] *= kept;
        shares_[symbol] *= kept;
    }
    weighed_ = false;
}

Fit Demodulator::decide(const Constellation& constellation, bool zeros, double misfit) {
    weigh(&constellation, static_cast<float>(1 / misfit));
    kernels_.posterior(constellation.demapper.alphabet(), symbols_.data(), 1, symbols_.size(),
                       symbol_sinr_.data(), means_.data(), variances_.data());
    idle_ = false;
    if ((zeros_ = zeros))
        allow_zeros(constellation.demapper.power());
    return fit(constellation);
}

Fit Demodulator::compare(const Constellation& constellation, const Complex* sent) {
    weigh(nullptr);
    std::copy_n(sent, count(), means_.begin());
    std::fill(variances_.begin(), variances_.end(), 0.0f);
    zeros_ = idle_ = false;
    return fit(constellation);
}

void Demodulator::refer(double harmless) {
    const size_t N = waveform.bins(), K = waveform.subcarriers(), spacing = waveform.spacing();
    // Where the noise is less than was assumed, the decisions copy less of it than the table says.
    const double trim = std::min(copied_ / (total_share_ + 1e-30), 1.0);
    loops_.extrinsic(symbols_.data(), means_.data(), static_cast<float>(trim), shares_.data(),
                     scratch_.data(), count());
    stretch.doubt = std::max(total_share_, copied_) / count();
    stretch.overconfidence = std::pow(1.01 - std::min(total_variance_ / count(), 1.0), -2);
    stretch.excess = std::max(1 / factor_, 1.0f);
    stretch.refined = total_variance_ > harmless * count();
    const size_t size = waveform.symbols_per_block();
    for (size_t stream = 0; stream < streams_; ++stream) {
        const float* sinr = &symbol_sinr_[stream * size];
        stretch.sent[stream].faint =
            streams_ > 1 && std::accumulate(sinr, sinr + size, 0.0) < min_stream_sinr * size;
        modulator_.modulate(&scratch_[stream * waveform.symbols_per_block()], 1, samples_.data());
        stretch.transform(samples_.data(), stretch.sent[stream].spectrum);
        if (stretch.refined) {
            modulator_.modulate(&means_[stream * waveform.symbols_per_block()], 1, samples_.data());
            stretch.transform(samples_.data(), stretch.sent[stream].likeliest);
        }
        // A bin between two subcarriers has some of the doubt of each.
        const float* doubts = &subcarrier_doubts_[stream * K];
        float* bins = stretch.sent[stream].doubt.data();
        for (size_t k = 0, bin = 0; stretch.doubt > 0 && bin < N; ++k) {
            const float low = doubts[k], slope = (doubts[k + 1 < K ? k + 1 : 0] - low) / spacing;
            for (size_t step = 0; step < spacing; ++step, ++bin)
                bins[bin] = density_[bin] * (low + slope * step);
        }
    }
}

// Each group's phase is the one nearest to the last group's.
std::vector<GainCurve::Knot> Demodulator::phases(const Constellation& constellation) const {
    Complex sums[max_groups + 1] = {};
    for (size_t symbol = 0; symbol < count(); ++symbol)
        sums[group_of_[symbol]] += constellation.harmonic(symbols_[symbol]);
    std::vector<GainCurve::Knot> knots;
    const double symmetry = constellation.symmetry;
    double phase = 0;
    for (size_t group = 0; group < group_times_.size(); ++group) {
        phase += std::remainder(std::arg(sums[group]) * symmetry / (2 * pi) - phase, symmetry);
        knots.push_back({static_cast<size_t>(group_times_[group]), {0, phase}});
    }
    return knots;
}

// On a square grid that is 0.7 of the way to the border.
double Demodulator::far_share(const Constellation& constellation) const {
    const double far = 0.75 * constellation.blur * constellation.demapper.power();
    double sum = 0;
    for (size_t symbol = 0; symbol < count(); ++symbol)
        sum += std::norm(symbols_[symbol] - means_[symbol]) + variances_[symbol] > far;
    return sum / count();
}

void Demodulator::correct(double phase, double misfit) {
    if (phase != 0)
        kernels_.rotate(symbols_.data(), 0, -phase, 0, symbols_.data(), count());
    stated_sinr_ = sinr_;
    for (float& value : stated_sinr_)
        value *= static_cast<float>(1 / misfit);
}

} // namespace gfdm_lmmse
