// SPDX-License-Identifier: GPL-3.0-or-later
#include "track/demodulator.h"

#include <algorithm>

namespace gfdm_lmmse {
namespace {

EqualizerOptions linear(size_t antennas, const std::vector<Complex>& points) {
    EqualizerOptions options;
    options.antennas = antennas;
    options.constellation = points;
    return options;
}

} // namespace

// On a square grid with the spacing d that distance is d^2 / 6.
Constellation::Constellation(const std::vector<Complex>& points) : demapper(points) {
    for (const Complex point : points) {
        double nearest = 2 * demapper.power();
        for (const Complex other : points)
            if (other != point)
                nearest = std::min<double>(nearest, std::norm(other - point));
        blur += nearest / 6 / demapper.power() / points.size();
    }
}

Demodulator::Demodulator(const Waveform& wf, size_t antennas, const std::vector<Complex>& points)
    : waveform(wf), equalizer_(wf, linear(antennas, points)), subcarriers_(wf.symbols_per_block()),
      sinr_(wf.sinr_per_block()), means_(round_up(wf.symbols_per_block(), max_lanes)),
      variances_(pitch()), symbol_sinr_(pitch()), frequencies_(pitch()) {
    const auto& active = wf.active_subcarriers();
    const size_t K = wf.subcarriers(), count = wf.symbols_per_block();
    const auto frequency = [K](size_t subcarrier) {
        return 2 * pi * signed_bin(subcarrier, K) / K;
    };
    for (const size_t subcarrier : active)
        centre_ += frequency(subcarrier) / active.size();
    for (size_t entry = 0; entry < active.size(); ++entry)
        for (size_t m = 0; m < count / active.size(); ++m) {
            subcarriers_[wf.symbol_index(entry, m)] = active[entry];
            frequencies_[wf.symbol_index(entry, m)] =
                static_cast<float>(frequency(active[entry]) - centre_);
        }
    for (size_t symbol = 0; symbol < count; ++symbol)
        sinr_index_.push_back(static_cast<std::uint32_t>(wf.sinr_index(symbol)));
}

void Demodulator::tune(size_t antenna, const Complex* response, double noise_variance) {
    equalizer_.set_response(antenna, response, waveform.bins());
    equalizer_.set_noise_variance(antenna, noise_variance);
    retuned_ = true;
}

void Demodulator::equalize(const Complex* const* bodies, Complex* symbols) {
    EqualizerOutput output;
    output.symbols = symbols;
    output.sinr = retuned_ ? sinr_.data() : nullptr;
    // A bad block gives no SINR, so the next one must ask again.
    retuned_ &= equalizer_.equalize(bodies, 0, 1, output) > 0;
    std::fill(symbols + sinr_index_.size(), symbols + pitch(), Complex());
    if (output.sinr)
        spread_sinr();
}

void Demodulator::assume(const std::vector<float>& sinr) {
    sinr_ = sinr;
    spread_sinr();
}

void Demodulator::spread_sinr() {
    for (size_t symbol = 0; symbol < sinr_index_.size(); ++symbol)
        symbol_sinr_[symbol] = sinr_[sinr_index_[symbol]];
    total_sinr_ = 0;
    for (const float value : sinr_)
        total_sinr_ += value;
    total_sinr_ *= static_cast<double>(sinr_index_.size()) / sinr_.size();
}

Agreement Demodulator::decide(const Demapper& demapper, const Complex* symbols) {
    kernels_.posterior(demapper.alphabet(), symbols, 1, pitch(), symbol_sinr_.data(), means_.data(),
                       variances_.data());
    return loops_.agreement(symbols, means_.data(), variances_.data(), symbol_sinr_.data(),
                            frequencies_.data(), pitch());
}

Agreement Demodulator::compare(const Complex* sent, const Complex* symbols) {
    std::copy_n(sent, sinr_index_.size(), means_.begin());
    std::fill(variances_.begin(), variances_.end(), 0.0f);
    return loops_.agreement(symbols, means_.data(), variances_.data(), symbol_sinr_.data(),
                            frequencies_.data(), pitch());
}

} // namespace gfdm_lmmse
