// SPDX-License-Identifier: GPL-3.0-or-later
#include "common.h"

#include "link/decoder.h"
#include "link/encoder.h"
#include "require.h"

namespace gfdm_lmmse {
namespace {

py::bytes to_bytes(const Bytes& bytes) {
    return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

/// What a receiver found in one burst. `payload` is empty unless it was decoded and right.
struct Finding {
    Burst burst;
    std::optional<Payload> payload;
    AlignedVector<Complex> symbols;
};

/// The synchronizer alone, or with the decoder behind it.
class LinkReceiver {
public:
    LinkReceiver(const Waveform& waveform, size_t antennas, std::optional<size_t> iterations)
        : antennas_(antennas), synchronizer_(waveform, antennas) {
        if (iterations)
            decoder_.emplace(waveform, antennas, *iterations);
    }

    /// Without `detail`, findings carry no samples, responses or symbols.
    std::vector<Finding> receive(const std::vector<const Complex*>& samples, size_t count,
                                 bool flush, bool detail) {
        require(samples.size() == antennas_ || flush, "expected one stream for each antenna");
        std::vector<Finding> findings;
        const auto handler = [&](Burst& burst) {
            Finding& finding = findings.emplace_back();
            if (decoder_)
                finding.payload = decoder_->decode(burst);
            if (decoder_ && detail)
                finding.symbols = decoder_->symbols();
            finding.burst = detail ? burst : Burst{burst.header, burst.sample_index,
                                                   burst.snr,    burst.carrier_offset,
                                                   burst.blocks, {},
                                                   {},           {}};
        };
        if (flush)
            synchronizer_.flush(handler);
        else
            synchronizer_.push(samples.data(), count, handler);
        return findings;
    }

    LinkCounters counters() const { return synchronizer_.counters(); }

private:
    const size_t antennas_;
    Synchronizer synchronizer_;
    std::optional<BurstDecoder> decoder_;
};

py::object to_python(const std::optional<Payload>& payload) {
    return payload ? py::object(py::make_tuple(to_bytes(payload->bytes), payload->evm))
                   : py::none();
}

void bind_finding(py::module_& module) {
    py::class_<Finding>(module, "Finding")
        .def_property_readonly("summary",
                               [](const Finding& self) {
                                   const Burst& burst = self.burst;
                                   return py::make_tuple(burst.header.length,
                                                         static_cast<int>(burst.header.modulation),
                                                         static_cast<int>(burst.header.code),
                                                         burst.sample_index, burst.snr,
                                                         burst.carrier_offset);
                               })
        .def_property_readonly("payload",
                               [](const Finding& self) { return to_python(self.payload); })
        .def_property_readonly("symbols",
                               [](const Finding& self) { return to_array(self.symbols); })
        .def_property_readonly("samples",
                               [](const Finding& self) { return to_array(self.burst.samples); })
        .def_property_readonly("noise_variances",
                               [](const Finding& self) { return self.burst.noise_variances; })
        .def_property_readonly("responses", [](const Finding& self) {
            py::list responses;
            for (const auto& run : self.burst.responses)
                responses.append(py::make_tuple(run.block, to_array(run.values)));
            return responses;
        });
}

void bind_receiver(py::module_& module) {
    using Self = Shared<LinkReceiver>;
    py::class_<Self>(module, "LinkReceiver")
        .def(py::init<const Waveform&, size_t, std::optional<size_t>>())
        .def("push",
             [](Self& self, const std::vector<Array<Complex>>& streams, bool detail) {
                 std::vector<const Complex*> samples;
                 size_t count = 0;
                 for (const auto& stream : streams) {
                     count = streams[0].size();
                     require(static_cast<size_t>(stream.size()) == count,
                             "streams differ in length");
                     samples.push_back(stream.data());
                 }
                 return self.with([&](LinkReceiver& kernel) {
                     return kernel.receive(samples, count, false, detail);
                 });
             })
        .def("flush",
             [](Self& self, bool detail) {
                 return self.with(
                     [&](LinkReceiver& kernel) { return kernel.receive({}, 0, true, detail); });
             })
        .def("counters", [](Self& self) {
            const auto counters = self.with([](LinkReceiver& kernel) { return kernel.counters(); });
            return py::dict(py::arg("detections") = counters.detections,
                            py::arg("header_failures") = counters.header_failures,
                            py::arg("truncated") = counters.truncated);
        });
}

void bind_framer(py::module_& module) {
    py::class_<Shared<Framer>>(module, "Framer")
        .def(py::init<const Waveform&>())
        .def("blocks",
             [](Shared<Framer>& self, size_t length, size_t modulation, size_t code) {
                 const Header header = Header::checked(length, modulation, code);
                 return self.with([&](Framer& kernel) { return kernel.blocks(header); });
             })
        .def("deframe", [](Shared<Framer>& self, size_t length, size_t modulation, size_t code,
                           const Array<Complex>& symbols, const Array<float>& sinr) {
            const Header header = Header::checked(length, modulation, code);
            const size_t symbol_count = symbols.size(), sinr_count = sinr.size();
            const Complex* symbol_data = symbols.data();
            const float* sinr_data = sinr.data();
            return to_python(self.with([&](Framer& kernel) {
                require(symbol_count == kernel.blocks(header) * self.waveform.symbols_per_block() &&
                            symbol_count == sinr_count * self.waveform.subsymbols(),
                        "the symbols do not fit the header");
                return kernel.deframe(header, symbol_data, sinr_data);
            }));
        });
}

} // namespace

void bind_link(py::module_& module) {
    module.attr("MAX_PAYLOAD") = max_payload;
    py::class_<Shared<BurstEncoder>>(module, "BurstEncoder")
        .def(py::init<const Waveform&>())
        .def("encode", [](Shared<BurstEncoder>& self, const std::string& payload, size_t modulation,
                          size_t code, float amplitude) {
            const Header header = Header::checked(payload.size(), modulation, code);
            return to_array(self.with([&](BurstEncoder& kernel) {
                return kernel.encode(header, {payload.begin(), payload.end()}, amplitude);
            }));
        });
    bind_finding(module);
    bind_receiver(module);
    bind_framer(module);
}

} // namespace gfdm_lmmse
