// SPDX-License-Identifier: GPL-3.0-or-later
#include "common.h"

#include <gfdm_lmmse/equalizer.h>
#include <gfdm_lmmse/modulator.h>
#include <gfdm_lmmse/simd.h>

#include "core/qam.h"

namespace gfdm_lmmse {

void bind_ldpc(py::module_& module);
void bind_air(py::module_& module);

namespace {

Waveform make_waveform(std::size_t subcarriers, std::size_t subsymbols,
                       const Array<std::complex<double>>& spectrum, std::vector<std::size_t> active,
                       std::size_t cp_len, bool by_subcarrier, std::size_t cs_len,
                       std::vector<float> ramp, std::vector<std::size_t> active_subsymbols,
                       int oqam, std::size_t interpolation) {
    return Waveform(subcarriers, subsymbols, {spectrum.data(), spectrum.data() + spectrum.size()},
                    std::move(active), cp_len,
                    by_subcarrier ? SymbolOrder::by_subcarrier : SymbolOrder::by_subsymbol,
                    {cs_len, std::move(ramp), std::move(active_subsymbols),
                     static_cast<OffsetQam>(oqam), interpolation});
}

void bind_waveform(py::module_& module) {
    py::class_<Waveform>(module, "Waveform")
        .def(py::init(&make_waveform), py::kw_only(), py::arg("subcarriers"), py::arg("subsymbols"),
             py::arg("spectrum"), py::arg("active"), py::arg("cp_len"), py::arg("by_subcarrier"),
             py::arg("cs_len"), py::arg("ramp"), py::arg("active_subsymbols"), py::arg("oqam"),
             py::arg("interpolation"))
        .def("plain", &Waveform::plain)
        .def("sinr_per_block", &Waveform::sinr_per_block);
}

void bind_modulator(py::module_& module) {
    py::class_<Shared<Modulator>>(module, "Modulator")
        .def(py::init<const Waveform&>())
        .def("modulate",
             [](Shared<Modulator>& self, const Array<Complex>& symbols, const py::object& samples) {
                 const std::size_t blocks = symbols.size() / self.waveform.symbols_per_block();
                 const Complex* source = symbols.data();
                 Complex* target =
                     output_data<Complex>(samples, blocks * self.waveform.samples_per_block());
                 return self.with(
                     [&](Modulator& kernel) { return kernel.modulate(source, blocks, target); });
             });
}

} // namespace
} // namespace gfdm_lmmse

PYBIND11_MODULE(_kernels, module) {
    using namespace gfdm_lmmse;
    module.attr("VERSION") = GFDM_LMMSE_VERSION;
    module.attr("MAX_BLOCK_LENGTH") = max_block_length;
    module.attr("MAX_ANTENNAS") = max_antennas;
    module.attr("MAX_STREAMS") = max_streams;
    module.attr("MAX_ITERATIONS") = max_iterations;
    module.attr("MAX_CONSTELLATION_POINTS") = max_constellation_points;
    module.def("simd_targets", simd_targets);
    module.def("simd_target", simd_target);
    module.def("select_simd_target", select_simd_target);
    module.def("gray_qam", [](std::size_t bits) { return to_array(gray_qam(bits)); });
    bind_waveform(module);
    bind_modulator(module);
    bind_equalizer(module);
    bind_ldpc(module);
    bind_link(module);
    bind_frames(module);
    bind_air(module);
}
