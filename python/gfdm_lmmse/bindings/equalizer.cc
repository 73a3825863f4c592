// SPDX-License-Identifier: GPL-3.0-or-later
#include "rows.h"

#include <gfdm_lmmse/equalizer.h>

#include "core/denormals.h"
#include "core/interrupt.h"
#include "core/require.h"

namespace gfdm_lmmse {
namespace {

using std::size_t;

enum Quantity { taps, response, noise_variance };

/// A new value for one antenna, in force from one block of a batch on.
struct Change {
    size_t block, antenna;
    Quantity quantity;
    std::vector<Complex> values;
    double variance = 0;

    explicit Change(const py::handle& tuple) {
        const auto fields = tuple.cast<py::tuple>();
        block = fields[0].cast<size_t>();
        antenna = fields[1].cast<size_t>();
        quantity = static_cast<Quantity>(fields[2].cast<int>());
        const py::object value = fields[3];
        if (quantity == noise_variance) {
            variance = value.cast<double>();
        } else if (py::isinstance<py::list>(value)) {
            // What pmt gives. Going through NumPy would cost more than the filter update.
            values = value.cast<std::vector<Complex>>();
        } else {
            const auto array = value.cast<Array<Complex>>();
            values.assign(array.data(), array.data() + array.size());
        }
    }
};

std::vector<Change> read_changes(const py::list& list) {
    std::vector<Change> changes;
    changes.reserve(list.size());
    for (const py::handle& tuple : list)
        changes.emplace_back(tuple);
    return changes;
}

void check(const Equalizer& kernel, Quantity quantity, const Complex* values, size_t count) {
    if (quantity == taps)
        kernel.check_taps(values, count);
    else
        kernel.check_response(values, count);
}

void set(Equalizer& kernel, size_t antenna, Quantity quantity, const Complex* values,
         size_t count) {
    if (quantity == taps)
        kernel.set_taps(antenna, values, count);
    else
        kernel.set_response(antenna, values, count);
}

void apply(Equalizer& kernel, const Change& change) {
    if (change.quantity == noise_variance)
        kernel.set_noise_variance(change.antenna, change.variance);
    else
        set(kernel, change.antenna, change.quantity, change.values.data(), change.values.size());
}

/// Equalizes blocks while the channel changes between them, all in one call from Python.
struct Batch {
    Rows samples, estimates;
    Quantity estimated;
    std::vector<Change> changes; ///< sorted by block
    EqualizerOutput output;
    size_t symbols, sinrs; ///< in a block, over all streams
    const float* priors = nullptr;
    size_t bad_blocks = 0;
    std::vector<std::string> refusals{};

    void check_estimates(const Equalizer& kernel) const {
        for (size_t block = 0; block < estimates.blocks; ++block) {
            allow_interrupt();
            for (size_t antenna = 0; antenna < estimates.antennas; ++antenna)
                check(kernel, estimated, estimates.row(antenna, block), estimates.width);
        }
    }

    template <class Setter>
    void attempt(const Setter& setter) {
        try {
            setter();
        } catch (const std::invalid_argument& error) {
            refusals.emplace_back(error.what());
        }
    }

    void equalize(Equalizer& kernel, size_t first, size_t count) {
        const Complex* blocks[max_antennas];
        for (size_t antenna = 0; antenna < samples.antennas; ++antenna)
            blocks[antenna] = samples.row(antenna, first);
        EqualizerOutput part = output;
        part.symbols += first * symbols;
        if (part.sinr)
            part.sinr += first * sinrs;
        if (part.soft_bits)
            part.soft_bits += first * symbols * kernel.bits_per_symbol();
        const float* known = priors ? priors + first * symbols * kernel.bits_per_symbol() : nullptr;
        bad_blocks += kernel.equalize(blocks, samples.stride, count, part, {known});
    }

    void run(Equalizer& kernel) {
        const FlushDenormals flush;
        auto change = changes.begin();
        for (size_t block = 0, end; block < samples.blocks; block = end) {
            for (; change != changes.end() && change->block <= block; ++change)
                attempt([&] { apply(kernel, *change); });
            for (size_t antenna = 0; antenna < estimates.antennas; ++antenna)
                attempt([&] {
                    set(kernel, antenna, estimated, estimates.row(antenna, block), estimates.width);
                });
            end = estimates.antennas        ? block + 1
                  : change != changes.end() ? std::min(change->block, samples.blocks)
                                            : samples.blocks;
            equalize(kernel, block, end - block);
        }
    }
};

struct SharedEqualizer : Shared<Equalizer> {
    SharedEqualizer(const Waveform& wf, const EqualizerOptions& options)
        : Shared(wf, options), antennas(options.antennas), streams(options.streams),
          bits(with([](Equalizer& kernel) { return kernel.bits_per_symbol(); })) {}

    void change(const py::list& list) {
        const auto changes = read_changes(list);
        with([&](Equalizer& kernel) {
            for (const Change& change : changes)
                if (change.quantity == noise_variance)
                    Equalizer::check_noise_variance(change.variance);
                else
                    check(kernel, change.quantity, change.values.data(), change.values.size());
            for (const Change& change : changes)
                apply(kernel, change);
        });
    }

    void set_iterations(size_t iterations) {
        with([&](Equalizer& kernel) { kernel.set_iterations(iterations); });
    }

    /// Each antenna's response and noise variance.
    py::list channel() {
        std::vector<std::pair<std::vector<Complex>, double>> values;
        with([&](Equalizer& kernel) {
            for (size_t antenna = 0; antenna < antennas; ++antenna)
                values.emplace_back(kernel.response(antenna), kernel.noise_variance(antenna));
        });
        py::list list;
        for (auto& [bins, variance] : values)
            list.append(py::make_tuple(to_array(std::move(bins)), variance));
        return list;
    }

    py::tuple equalize(const py::list& samples, const py::list& estimates, int estimated,
                       const py::list& changes, bool strict, const py::object& symbols,
                       const py::object& sinr, const py::object& soft_bits, float scale, float clip,
                       const std::optional<Array<float>>& priors) {
        Batch batch{Rows(samples),
                    Rows(estimates),
                    static_cast<Quantity>(estimated),
                    read_changes(changes),
                    {},
                    streams * waveform.symbols_per_block(),
                    streams * waveform.sinr_per_block()};
        const size_t blocks = batch.samples.blocks, count = blocks * batch.symbols;
        require(batch.samples.antennas == antennas &&
                    batch.samples.width == waveform.samples_per_block(),
                "the samples do not fit the equalizer");
        require(batch.estimates.antennas == 0 || batch.estimates.blocks == blocks,
                "expected one estimate for each block");
        batch.output.symbols = output_data<Complex>(symbols, count);
        if (!sinr.is_none())
            batch.output.sinr = output_data<float>(sinr, blocks * batch.sinrs);
        if (!soft_bits.is_none())
            batch.output.soft_bits = output_data<float>(soft_bits, count * bits);
        batch.output.soft_scale = scale;
        batch.output.soft_clip = clip;
        require(!priors || static_cast<size_t>(priors->size()) == count * bits,
                "expected one prior for each bit");
        batch.priors = priors ? priors->data() : nullptr;
        with([&](Equalizer& kernel) {
            if (strict)
                batch.check_estimates(kernel);
            batch.run(kernel);
        });
        return py::make_tuple(batch.bad_blocks, batch.refusals);
    }

    /// A strict equalize() straight from the user's arguments. It does nothing and returns false if
    /// any of them would have to be converted, copied or refused for its type or shape.
    bool equalize_ready(const py::handle& samples, const py::handle& responses,
                        const py::handle& symbols) {
        const ReadyArray input(samples, antennas, 1, waveform.samples_per_block()),
            channel(responses, antennas, streams, waveform.bins()),
            output(symbols, 1, streams, waveform.symbols_per_block());
        if (!output.matches(input) || !output.writable || output.overlaps(input) ||
            !(responses.is_none() || (output.matches(channel) && !output.overlaps(channel))))
            return false;
        Batch batch{Rows(input.data, input.blocks, antennas, waveform.samples_per_block()),
                    Rows(channel.data, channel.blocks, antennas, streams * waveform.bins()),
                    response,
                    {},
                    {},
                    streams * waveform.symbols_per_block(),
                    0};
        batch.output.symbols = output.data;
        with([&](Equalizer& kernel) {
            batch.check_estimates(kernel);
            batch.run(kernel);
        });
        return true;
    }

    const size_t antennas, streams, bits;
};

} // namespace

void bind_equalizer(py::module_& module) {
    module.attr("TAPS") = static_cast<int>(taps);
    module.attr("RESPONSE") = static_cast<int>(response);
    module.attr("NOISE_VARIANCE") = static_cast<int>(noise_variance);

    py::class_<SharedEqualizer>(module, "Equalizer")
        .def(py::init([](const Waveform& waveform, bool unbiased, size_t antennas, size_t streams,
                         std::vector<Complex> points, size_t iterations, int solver, int receiver) {
                 return std::make_unique<SharedEqualizer>(
                     waveform, EqualizerOptions{unbiased, antennas, std::move(points), iterations,
                                                static_cast<SolverKind>(solver),
                                                static_cast<Receiver>(receiver), streams});
             }),
             py::arg("waveform"), py::kw_only(), py::arg("unbiased"), py::arg("antennas"),
             py::arg("streams"), py::arg("points"), py::arg("iterations"), py::arg("solver"),
             py::arg("receiver"))
        .def_readonly("bits_per_symbol", &SharedEqualizer::bits)
        .def("change", &SharedEqualizer::change)
        .def("channel", &SharedEqualizer::channel)
        .def("set_iterations", &SharedEqualizer::set_iterations)
        .def("solver",
             [](SharedEqualizer& self) {
                 return static_cast<int>(
                     self.with([](Equalizer& kernel) { return kernel.solver(); }));
             })
        .def("equalize", &SharedEqualizer::equalize)
        .def("equalize_ready", &SharedEqualizer::equalize_ready)
        .def("sinr",
             [](SharedEqualizer& self) {
                 return to_array(self.with([](Equalizer& kernel) { return kernel.sinr(); }));
             })
        .def("zak_coefficients",
             [](SharedEqualizer& self) {
                 return to_array(
                     self.with([](Equalizer& kernel) { return kernel.zak_coefficients(); }));
             })
        .def("filter_updates", [](SharedEqualizer& self) {
            return self.with([](Equalizer& kernel) { return kernel.filter_updates(); });
        });
}

} // namespace gfdm_lmmse
