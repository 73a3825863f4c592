// SPDX-License-Identifier: GPL-3.0-or-later
#include "streams.h"

#include "link/encoder.h"
#include "link/receiver.h"

namespace gfdm_lmmse {
namespace {

py::bytes to_bytes(const Bytes& bytes) {
    return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

py::object to_python(const std::optional<Payload>& payload) {
    return payload ? py::object(py::make_tuple(to_bytes(payload->bytes), payload->evm))
                   : py::none();
}

py::list to_python(std::vector<Reception> receptions) {
    py::list list;
    for (Reception& reception : receptions) {
        py::list channels;
        for (auto& channel : reception.blocks.channels)
            channels.append(py::make_tuple(channel.block, to_array(std::move(channel.responses)),
                                           channel.noise_variances));
        auto& values = reception.symbols.empty() ? reception.blocks.samples : reception.symbols;
        const Header& header = reception.header;
        list.append(py::make_tuple(
            header.length, static_cast<int>(header.modulation), static_cast<int>(header.code),
            header.streams, reception.sample_index, reception.snr, reception.carrier_offset,
            to_python(reception.payload),
            values.empty() ? py::object(py::none()) : to_array(std::move(values)), channels));
    }
    return list;
}

void bind_receiver(py::module_& module) {
    using Self = Shared<LinkReceiver>;
    py::class_<Self>(module, "LinkReceiver")
        .def(py::init<const Waveform&, size_t, size_t, size_t>())
        .def("push",
             [](Self& self, const std::vector<Array<Complex>>& arrays, int detail) {
                 const Streams streams(arrays);
                 return to_python(self.with([&](LinkReceiver& kernel) {
                     return kernel.push(streams.samples(kernel.antennas()), streams.count,
                                        static_cast<Detail>(detail));
                 }));
             })
        .def("flush",
             [](Self& self, int detail) {
                 return to_python(self.with([&](LinkReceiver& kernel) {
                     return kernel.flush(static_cast<Detail>(detail));
                 }));
             })
        .def("counters", [](Self& self) {
            return self.with([](LinkReceiver& kernel) { return kernel.counters(); });
        });
}

void bind_framer(py::module_& module) {
    py::class_<Shared<Framer>>(module, "Framer")
        .def(py::init<const Waveform&>())
        .def("blocks",
             [](Shared<Framer>& self, size_t length, size_t modulation, size_t code,
                size_t streams) {
                 const Header header = Header::checked(length, modulation, code, streams);
                 return self.with([&](Framer& kernel) { return kernel.blocks(header); });
             })
        .def("frame",
             [](Shared<Framer>& self, const std::string& payload, size_t modulation, size_t code,
                size_t streams) {
                 const Header header = Header::checked(payload.size(), modulation, code, streams);
                 return to_array(self.with([&](Framer& kernel) {
                     return kernel.frame(header, {payload.begin(), payload.end()});
                 }));
             })
        .def("deframe",
             [](Shared<Framer>& self, size_t length, size_t modulation, size_t code, size_t streams,
                const Array<Complex>& symbols, const Array<float>& sinr) {
                 const Header header = Header::checked(length, modulation, code, streams);
                 const size_t symbol_count = symbols.size(), sinr_count = sinr.size();
                 const Complex* symbol_data = symbols.data();
                 const float* sinr_data = sinr.data();
                 return to_python(self.with([&](Framer& kernel) {
                     require(symbol_count == kernel.blocks(header) * streams *
                                                 self.waveform.symbols_per_block() &&
                                 symbol_count == sinr_count * self.waveform.subsymbols(),
                             "the symbols do not fit the header");
                     return kernel.deframe(header, symbol_data, sinr_data);
                 }));
             });
}

} // namespace

void bind_link(py::module_& module) {
    module.attr("MAX_PAYLOAD") = max_payload;
    module.attr("MAX_THREADS") = max_threads;
    py::class_<Shared<BurstEncoder>>(module, "BurstEncoder")
        .def(py::init<const Waveform&>())
        .def("encode", [](Shared<BurstEncoder>& self, const std::string& payload, size_t modulation,
                          size_t code, size_t streams, float amplitude) {
            const Header header = Header::checked(payload.size(), modulation, code, streams);
            return to_array(self.with([&](BurstEncoder& kernel) {
                return kernel.encode(header, {payload.begin(), payload.end()}, amplitude);
            }));
        });
    bind_receiver(module);
    bind_framer(module);
}

} // namespace gfdm_lmmse
