// SPDX-License-Identifier: GPL-3.0-or-later
#include "streams.h"

#include "frames/synchronizer.h"

namespace gfdm_lmmse {
namespace {

constexpr size_t max_estimated_taps = 1024;

/// Lets Shared, which passes the waveform first, hold a synchronizer.
struct FrameKernel {
    FrameKernel(const Waveform&, const FrameFormat& format, size_t antennas,
                const std::vector<Complex>& points, double max_offset)
        : synchronizer(format, antennas, points, max_offset) {}

    FrameSynchronizer synchronizer;
};

py::list to_python(std::vector<FrameRun> runs) {
    py::list list;
    for (FrameRun& run : runs) {
        list.append(py::make_tuple(
            run.sample_index, run.snr, run.carrier_offsets.front(), run.carrier_offsets.back(),
            run.first_block, run.blocks, run.changes, to_array(std::move(run.samples)),
            to_array(std::move(run.responses)), to_array(std::move(run.noise_variances)),
            to_array(std::move(run.trusted))));
    }
    return list;
}

/// Each row of `received` holds the observations from the one that `taps` samples of `sent` make.
py::list estimate_channel(const Array<Complex>& received, const Array<Complex>& sent, size_t taps) {
    const size_t count = sent.size(), length = count + 1 - taps;
    require(taps >= 1 && taps <= max_estimated_taps && 2 * taps <= count && received.ndim() == 2 &&
                static_cast<size_t>(received.shape(1)) == length,
            "the samples do not fit the taps");
    const auto last = static_cast<Delay>(taps - 1);
    const PythonHooks hooks(true);
    Estimator estimator({{sent.data(), sent.data() + count}, last, length, {0, last}});
    py::list results;
    for (py::ssize_t row = 0; row < received.shape(0); ++row) {
        const Complex* samples = received.data(row, 0);
        AntennaEstimate estimate = [&] {
            const WithoutGil released;
            return estimator.fit_taps(samples);
        }();
        estimate.taps.resize(taps);
        results.append(py::make_tuple(to_array(std::move(estimate.taps)), estimate.noise_variance));
    }
    return results;
}

} // namespace

void bind_frames(py::module_& module) {
    module.attr("MAX_ESTIMATED_TAPS") = max_estimated_taps;
    module.attr("MAX_PREAMBLE_LENGTH") = max_preamble_length;
    module.def("estimate_channel", estimate_channel);

    py::class_<FrameFormat>(module, "FrameFormat")
        .def(py::init<const Waveform&, size_t, const std::optional<std::vector<Complex>>&, size_t,
                      size_t>())
        .def("preamble",
             [](const FrameFormat& self, size_t stream) { return to_array(self.preamble(stream)); })
        .def("training", [](const FrameFormat& self) { return to_array(self.training.symbols()); })
        .def("delay",
             [](const FrameFormat& self, size_t stream) { return self.training.delay(stream); })
        .def("default_offset", &FrameFormat::default_offset);

    using Self = Shared<FrameKernel>;
    py::class_<Self>(module, "FrameSynchronizer")
        .def(py::init([](const FrameFormat& format, size_t antennas,
                         const std::vector<Complex>& points, double max_offset) {
            return std::make_unique<Self>(format.waveform, format, antennas, points, max_offset);
        }))
        .def("push",
             [](Self& self, const std::vector<Array<Complex>>& arrays) {
                 const Streams streams(arrays);
                 return to_python(self.with([&](FrameKernel& kernel) {
                     FrameSynchronizer& synchronizer = kernel.synchronizer;
                     synchronizer.push(streams.samples(synchronizer.antennas()), streams.count);
                     return synchronizer.take_runs();
                 }));
             })
        .def("flush",
             [](Self& self) {
                 return to_python(self.with([](FrameKernel& kernel) {
                     kernel.synchronizer.flush();
                     return kernel.synchronizer.take_runs();
                 }));
             })
        .def("counters", [](Self& self) {
            return self.with([](FrameKernel& kernel) { return kernel.synchronizer.counters(); });
        });
}

} // namespace gfdm_lmmse
