// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/decoder.h"

#include "core/qam.h"

#include <utility>

namespace gfdm_lmmse {
namespace {

/// Each try with hints takes as long as all before it, and saves fewer packets.
constexpr size_t max_retries = 2;

} // namespace

BurstDecoder::BurstDecoder(const Waveform& waveform, size_t antennas, size_t iterations)
    : format_(waveform), waveform_(waveform.with_extension(0)), antennas_(antennas),
      header_mapper_(format_.header, Modulation::qpsk),
      tracker_(make_burst_tracker(format_, antennas)),
      header_demodulator_(format_.header, tracker_.spectrum(), antennas, 1),
      payload_decoder_(waveform_, antennas, iterations) {
    streams(1);
}

BurstDecoder::Streams& BurstDecoder::streams(size_t count) {
    auto& made = streams_[count - 1];
    if (!made) {
        made.reset(new Streams{{waveform_, tracker_.spectrum(), antennas_, count}, {}});
        if (count > 1)
            made->training.emplace(tracker_.spectrum(), format_.payload, format_.training(count),
                                   format_.body(1) - format_.body(0));
    }
    return *made;
}

const Constellation& BurstDecoder::constellation(Modulation modulation) {
    auto& made = constellations_[static_cast<size_t>(modulation)];
    return made ? *made : made.emplace(gray_qam(bits_per_symbol(modulation)));
}

/// Adds the tracker's last block to `blocks_`.
void BurstDecoder::keep(const Burst& burst, size_t block) {
    const size_t N = waveform_.bins();
    const bool changed = tracker_.present();
    for (size_t antenna = 0; antenna < antennas_; ++antenna)
        append(blocks_.samples, tracker_.samples(antenna), N);
    if (!changed)
        return;
    auto& channel = blocks_.channels.emplace_back();
    channel.block = block;
    for (size_t antenna = 0; antenna < antennas_; ++antenna) {
        append(channel.responses, tracker_.responses(antenna), burst.header.streams * N);
        channel.noise_variances.push_back(tracker_.noise_variance(antenna));
    }
}

/// Fills `symbols_` and `sinr_`, and `blocks_` with the first `kept` blocks. It gives up if samples
/// are not finite, or if a glance does not serve.
bool BurstDecoder::track(const Burst& burst, Tracker::Care care, size_t kept,
                         const Complex* hints) {
    const Position arrival = burst.acquisition.arrival;
    const size_t count = burst.header.streams;
    auto& [demodulator, training] = streams(count);
    const auto fails = [&](Tracker::Verdict verdict) {
        steady_ &= tracker_.steady();
        return verdict >= (care == Tracker::Care::glance ? Tracker::Verdict::noise
                                                         : Tracker::Verdict::not_finite);
    };
    blocks_.samples.clear();
    blocks_.channels.clear();
    symbols_.clear();
    sinr_.clear();
    steady_ = true;

    tracker_.start(burst.acquisition, samples_,
                   training && care == Tracker::Care::glance ? Tracker::Care::thorough : care);
    // Once decoded, the header is as good as a second preamble.
    if (fails(tracker_.follow(header_demodulator_, arrival + format_.body(-1), samples_,
                              constellation(Modulation::qpsk), sent_header_.data(),
                              /*known=*/true)))
        return false;
    if (training && fails(tracker_.train(format_.training(count), *training,
                                         arrival + format_.body(0), samples_)))
        return false;
    if (care == Tracker::Care::glance)
        tracker_.relax();
    for (size_t block = 0; block < burst.blocks; ++block) {
        if (fails(tracker_.follow(demodulator, arrival + format_.payload_body(block, count),
                                  samples_, constellation(burst.header.modulation),
                                  hints ? hints + block * demodulator.count() : nullptr)))
            return false;
        append(symbols_, demodulator.symbols(), demodulator.count());
        sinr_.insert(sinr_.end(), demodulator.sinr().begin(), demodulator.sinr().end());
        if (block < kept)
            keep(burst, block);
    }
    return true;
}

Reception BurstDecoder::decode(const Burst& burst, Detail detail) {
    Reception result;
    const Header& header = result.header = burst.header;
    result.sample_index = burst.sample_index;
    result.snr = burst.acquisition.channel.snr;
    samples_.assign(burst.samples, burst.acquisition.inverted, burst.margin);
    sent_header_ = header_mapper_.map(Code::half, header.pack());

    const auto deframe = [&] {
        return payload_decoder_.framer().deframe(header, symbols_.data(), sinr_.data());
    };
    const auto cancel = [&] {
        result.payload = payload_decoder_.decode(header, blocks_);
        symbols_ = payload_decoder_.symbols();
    };
    const bool several = header.streams > 1;
    const size_t wanted =
        several || detail == Detail::blocks ? burst.blocks : detail == Detail::symbols;
    const bool glanced = track(burst, Tracker::Care::glance, wanted);
    if (glanced)
        result.payload = deframe();
    // Several streams lose more to each other than to their channels' errors.
    if (glanced && !result.payload && several && steady_)
        cancel();
    bool finite = true;
    // Symbols and blocks that go to the user get all care.
    const auto care = detail == Detail::none ? Tracker::Care::quick : Tracker::Care::thorough;
    if (!result.payload && (finite = track(burst, care, burst.blocks))) {
        // A steady channel has given the glance nearly the same symbols.
        if (!glanced || !steady_)
            result.payload = deframe();
        // The code puts right some of what misled the tracker, which then gets further.
        const bool coded = header.code != Code::none;
        const size_t retries = !coded    ? !steady_ && care == Tracker::Care::quick
                               : steady_ ? 1
                                         : max_retries;
        for (size_t retry = 0; !result.payload && finite; ++retry) {
            cancel();
            if (result.payload || retry == retries)
                break;
            finite = track(burst, Tracker::Care::thorough, burst.blocks,
                           coded ? payload_decoder_.guess().data() : nullptr);
        }
    }
    const double frequency = finite ? tracker_.frequency() : burst.acquisition.channel.frequency;
    result.carrier_offset = frequency * waveform_.subcarriers() / (2 * pi);

    if (detail == Detail::blocks) {
        // What is not finite becomes silence, so that the burst keeps its length.
        blocks_.samples.resize(burst.blocks * antennas_ * waveform_.bins());
        if (blocks_.channels.empty())
            blocks_.channels.push_back(
                {0, AlignedVector<Complex>(antennas_ * header.streams * waveform_.bins()),
                 std::vector<double>(antennas_)});
        result.blocks = std::move(blocks_);
    } else if (detail == Detail::symbols && result.payload) {
        result.symbols.assign(symbols_.data(), symbols_.data() + burst.blocks * header.streams *
                                                                     waveform_.symbols_per_block());
        result.blocks.channels.push_back(std::move(blocks_.channels[0]));
    }
    return result;
}

} // namespace gfdm_lmmse
