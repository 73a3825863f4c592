// SPDX-License-Identifier: GPL-3.0-or-later
#include "support/harness.h"

#include "link/encoder.h"
#include "link/receiver.h"

namespace {

Bytes random_bytes(size_t count) {
    Bytes bytes(count);
    std::generate(bytes.begin(), bytes.end(), [] { return below(256); });
    return bytes;
}

TEST(the_header_parser_accepts_only_what_it_can_write) {
    size_t accepted = 0;
    for (int trial = 0; trial < 20000; ++trial) {
        const Bytes bytes = with_crc(random_bytes(trial % 10 ? Header::field_bytes : below(9)));
        if (const auto header = Header::unpack(bytes)) {
            ++accepted;
            CHECK(header->pack() == bytes);
            Bytes damaged = bytes;
            damaged[below(damaged.size())] ^= 1 + below(255);
            CHECK(!Header::unpack(damaged));
        }
        CHECK(!Header::unpack(random_bytes(below(9))));
    }
    CHECK(accepted > 20);
}

TEST(damaged_streams_lose_only_the_damaged_bursts) {
    const Waveform wf = link_waveform();
    BurstEncoder encoder(wf);
    std::vector<Bytes> sent, intact, received;
    Samples stream;
    for (size_t index = 0; index < 72; ++index) {
        // Every third burst is damaged, and half of those claim to be much longer than they are.
        const bool damaged = index % 3 == 1, lies = damaged && below(2);
        sent.push_back(random_bytes(4 + below(80)));
        const auto header = Header::checked(lies ? 1 + below(max_payload) : sent.back().size(),
                                            below(modulation_count), below(code_count));
        Samples burst = encoder.encode(header, sent.back(), 1);
        const size_t place = below(burst.size());
        const float junk[] = {NAN, INFINITY, 1e38f, 1e18f, 1e4f, 0};
        if (!damaged)
            intact.push_back(sent.back());
        else if (below(3) == 0)
            burst.resize(place);
        else if (!lies)
            std::fill_n(&burst[place], below(burst.size() - place), junk[below(6)]);
        stream.insert(stream.end(), burst.begin(), burst.end());
        stream.resize(stream.size() + (damaged ? 32 : 0));
    }
    const Samples noise = gaussian(stream.size(), 0.002f);
    for (size_t n = 0; n < stream.size(); ++n)
        stream[n] = stream[n] * Complex(std::polar(1.0, 0.3 * n)) + noise[n];

    LinkReceiver receiver(wf, 2, 1, 1 + below(3));
    const auto keep = [&](const std::vector<Reception>& receptions) {
        for (const Reception& reception : receptions)
            if (reception.payload)
                received.push_back(reception.payload->bytes);
    };
    const Samples dead(stream.size());
    for (size_t first = 0, count; first < stream.size(); first += count) {
        count = std::min(below(below(2) ? 30 : 30000), stream.size() - first);
        const Complex* streams[] = {&dead[first], &stream[first]};
        keep(receiver.push(streams, count, static_cast<Detail>(below(3))));
    }
    keep(receiver.flush());
    for (const Bytes& payload : received)
        CHECK(std::count(sent.begin(), sent.end(), payload) == 1);
    for (const Bytes& payload : intact)
        CHECK(std::count(received.begin(), received.end(), payload) == 1);
}

} // namespace
