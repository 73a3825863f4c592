// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/decoder.h"

#include "core/qam.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

/// Beyond this misfit the tracker is worth its time, and beyond the second nothing else is.
constexpr double changed = 1.15, far_off = 3;
constexpr size_t max_retries = 2;

} // namespace

BurstDecoder::BurstDecoder(const Waveform& waveform, size_t antennas, size_t iterations)
    : format_(waveform), waveform_(waveform.with_extension(0)), antennas_(antennas),
      iterations_(iterations), header_mapper_(format_.header, Modulation::qpsk),
      header_demodulator_(format_.header, 1), demodulator_(waveform_, antennas),
      reference_(waveform_.bins()), tracker_(make_burst_tracker(format_, antennas)),
      framer_(waveform_), bodies_(antennas * waveform_.bins()) {
    EqualizerOptions options;
    options.antennas = antennas;
    options.iterations = iterations;
    for (size_t modulation = 0; modulation < modulation_count; ++modulation) {
        options.constellation = gray_qam(bits_per_symbol(static_cast<Modulation>(modulation)));
        constellations_.emplace_back(options.constellation);
        equalizers_.emplace_back(waveform_, options);
    }
}

/// Fills `symbols_`, `sinr_`, `cuts_` and the channels of `steady_`.
BurstDecoder::Pass BurstDecoder::pass_steady(const Burst& burst) {
    const size_t N = waveform_.bins(), count = waveform_.symbols_per_block();
    const Demapper& demapper = constellations_[size_t(burst.header.modulation)].demapper;
    SteadyTracker tracker = burst.tracker;
    const Acquisition& acquisition = tracker.acquisition();
    // Once decoded, the header is as good as a second preamble.
    sent_header_ = header_mapper_.map(Code::half, burst.header.pack());
    if (!burst.header_symbols.empty()) {
        header_demodulator_.assume(burst.header_sinr);
        header_agreement_ =
            header_demodulator_.compare(sent_header_.data(), burst.header_symbols.data());
        tracker.correct(header_agreement_);
    }
    symbols_.resize((burst.blocks - 1) * count + demodulator_.pitch());
    sinr_.clear();
    cuts_.clear();
    steady_.channels.clear();
    Pass pass;
    for (size_t block = 0; block < burst.blocks; ++block) {
        tracker.advance(acquisition.arrival + format_.body(block), N);
        if (block == 0 || tracker.stale()) {
            auto& channel = steady_.channels.emplace_back();
            channel.block = block;
            channel.responses.resize(antennas_ * N);
            tracker.respond(reference_, demodulator_.centre(), channel.responses.data());
            for (size_t antenna = 0; antenna < antennas_; ++antenna) {
                const double noise = acquisition.channel.antennas[antenna].noise_variance;
                channel.noise_variances.push_back(noise);
                demodulator_.tune(antenna, &channel.responses[antenna * N], noise);
            }
        }
        const Complex* bodies[max_antennas];
        for (size_t antenna = 0; antenna < antennas_; ++antenna) {
            tracker.extract(samples_, antenna, tracker.cut(), N, &bodies_[antenna * N]);
            bodies[antenna] = &bodies_[antenna * N];
        }
        Complex* symbols = &symbols_[block * count];
        demodulator_.equalize(bodies, symbols);
        sinr_.insert(sinr_.end(), demodulator_.sinr().begin(), demodulator_.sinr().end());

        // What this block says about its own phase is a mere turn of its symbols.
        const Agreement agreement = demodulator_.decide(demapper, symbols);
        cuts_.push_back(tracker.cut());
        const double turn = tracker.correct(agreement);
        cuts_.back().phase += turn;
        kernels_.rotate(symbols, 0, -turn, 0, symbols, count);
        const double gained = 2 * ((ComplexDouble(agreement.moments[0]) * std::polar(1.0, -turn)) -
                                   ComplexDouble(agreement.moments[0]))
                                      .real();
        const double value = (agreement.error + agreement.doubt - gained) / count;
        pass.mean_misfit += value / burst.blocks;
        pass.worst_misfit = std::max(pass.worst_misfit, value);
    }
    pass.frequency = tracker.cut().rate;
    return pass;
}

/// A dense constellation hides a wrong gain or noise among its points, but the header does not. Its
/// gain must be 1, and its errors as large as predicted and spread like Gaussian noise.
bool BurstDecoder::header_as_expected(const Burst& burst) const {
    if (burst.header_symbols.empty())
        return false;
    const std::vector<Complex>& sent = sent_header_;
    const std::vector<float>& sinr = burst.header_sinr;
    const ComplexDouble gain =
        ComplexDouble(header_agreement_.moments[0]) / header_demodulator_.total_sinr();
    const double size = std::sqrt(std::norm(gain));
    const Complex turn(gain / size);
    float sum = 0, squares = 0;
    for (size_t first = 0; first < sent.size(); first += sinr.size())
        for (size_t entry = 0; entry < sinr.size(); ++entry) {
            const float error = sinr[entry] * std::norm(burst.header_symbols[first + entry] -
                                                        turn * sent[first + entry]);
            sum += error;
            squares += error * error;
        }
    const float count = static_cast<float>(sent.size());
    return (size - 1) * (size - 1) * header_demodulator_.total_sinr() < 8 && sum > 0.7f * count &&
           sum < 1.35f * count && squares * count < 2.7f * sum * sum;
}

/// Fills the samples of `steady_`, which the first pass has no need to keep.
void BurstDecoder::cut_steady(const Burst& burst) {
    const size_t N = waveform_.bins();
    steady_.samples.resize(burst.blocks * antennas_ * N);
    for (size_t block = 0; block < burst.blocks; ++block)
        for (size_t antenna = 0; antenna < antennas_; ++antenna)
            burst.tracker.extract(samples_, antenna, cuts_[block], N,
                                  &steady_.samples[(block * antennas_ + antenna) * N]);
}

/// Fills `tracked_`, unless the burst has samples that are not finite.
bool BurstDecoder::track(const Burst& burst, const Complex* hints) {
    const size_t N = waveform_.bins();
    const Acquisition& acquisition = burst.tracker.acquisition();
    tracker_.start(acquisition, samples_);
    if (tracker_.learn(header_kind, acquisition.arrival + format_.body(-1), samples_,
                       sent_header_.data()) == Tracker::Verdict::not_finite)
        return false;
    tracked_.samples.clear();
    tracked_.channels.clear();
    for (size_t block = 0; block < burst.blocks; ++block) {
        if (tracker_.follow(payload_kind, acquisition.arrival + format_.body(block), samples_,
                            constellations_[size_t(burst.header.modulation)],
                            hints ? hints + block * waveform_.symbols_per_block() : nullptr) ==
            Tracker::Verdict::not_finite)
            return false;
        auto& channel = tracked_.channels.emplace_back();
        channel.block = block;
        for (size_t antenna = 0; antenna < antennas_; ++antenna) {
            const Complex *samples = tracker_.samples(antenna),
                          *response = tracker_.response(antenna);
            tracked_.samples.insert(tracked_.samples.end(), samples, samples + N);
            channel.responses.insert(channel.responses.end(), response, response + N);
            channel.noise_variances.push_back(tracker_.noise_variance(antenna));
        }
    }
    return true;
}

/// The tracker has the subcarriers in the order of frequency, whatever the user's.
std::vector<Complex> BurstDecoder::in_tracker_order(const std::vector<Complex>& symbols) const {
    const std::vector<size_t> entries = entries_by_frequency(waveform_);
    std::vector<Complex> ordered;
    ordered.reserve(symbols.size());
    for (size_t first = 0; first < symbols.size(); first += waveform_.symbols_per_block())
        for (size_t m = 0; m < waveform_.subsymbols(); ++m)
            for (const size_t entry : entries)
                ordered.push_back(symbols[first + waveform_.symbol_index(entry, m)]);
    return ordered;
}

std::optional<Payload> BurstDecoder::cancel_and_deframe(const Burst& burst,
                                                        const PayloadBlocks& blocks) {
    Equalizer& equalizer = equalizers_[static_cast<size_t>(burst.header.modulation)];
    const size_t N = waveform_.bins();
    for (auto run = blocks.channels.begin(); run != blocks.channels.end(); ++run) {
        const Complex* bodies[max_antennas];
        for (size_t antenna = 0; antenna < antennas_; ++antenna) {
            equalizer.set_response(antenna, &run->responses[antenna * N], N);
            equalizer.set_noise_variance(antenna, run->noise_variances[antenna]);
            bodies[antenna] = &blocks.samples[(run->block * antennas_ + antenna) * N];
        }
        EqualizerOutput output;
        output.symbols = &symbols_[run->block * waveform_.symbols_per_block()];
        output.sinr = &sinr_[run->block * waveform_.sinr_per_block()];
        const size_t end = run + 1 == blocks.channels.end() ? burst.blocks : (run + 1)->block;
        equalizer.equalize(bodies, antennas_ * N, end - run->block, output);
    }
    return framer_.deframe(burst.header, symbols_.data(), sinr_.data());
}

Reception BurstDecoder::decode(const Burst& burst, Detail detail) {
    Reception result;
    result.header = burst.header;
    result.sample_index = burst.sample_index;
    result.snr = burst.tracker.acquisition().channel.snr;

    samples_.assign(burst.samples, burst.tracker.acquisition().inverted, burst.margin);
    const Pass pass = pass_steady(burst);
    double frequency = pass.frequency;
    result.payload = framer_.deframe(burst.header, symbols_.data(), sinr_.data());
    PayloadBlocks* blocks = &steady_;
    const double scatter = 5 / std::sqrt(waveform_.symbols_per_block());
    const bool moved = pass.mean_misfit > changed || pass.worst_misfit > changed + scatter;
    if (!result.payload && (moved || !header_as_expected(burst)) && track(burst, nullptr)) {
        blocks = &tracked_;
        result.payload = cancel_and_deframe(burst, tracked_);
        // The code puts right some of what misled the tracker, which then gets further.
        const size_t retries = burst.header.code == Code::none ? 0 : max_retries;
        for (size_t retry = 0; !result.payload && retry < retries; ++retry) {
            const std::vector<Complex> hints = framer_.guess();
            if (!track(burst, in_tracker_order(hints).data())) {
                blocks = &steady_;
                break;
            }
            result.payload = cancel_and_deframe(burst, tracked_);
        }
    }
    const bool again =
        !result.payload && iterations_ > 0 && (blocks == &steady_ || pass.mean_misfit < far_off);
    if (again || (detail == Detail::blocks && blocks == &steady_))
        cut_steady(burst);
    if (again && (result.payload = cancel_and_deframe(burst, steady_)))
        blocks = &steady_;
    if (blocks == &tracked_)
        frequency = tracker_.frequency();
    result.carrier_offset = frequency * waveform_.subcarriers() / (2 * pi);

    if (detail == Detail::blocks) {
        result.blocks = std::move(*blocks);
    } else if (detail == Detail::symbols && result.payload) {
        result.symbols.assign(symbols_.data(),
                              symbols_.data() + burst.blocks * waveform_.symbols_per_block());
        result.blocks.channels.push_back(std::move(blocks->channels[0]));
    }
    return result;
}

} // namespace gfdm_lmmse
