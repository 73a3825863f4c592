// SPDX-License-Identifier: GPL-3.0-or-later
// The parts of simulations. None keeps state between calls, so threads need no lock.
#include "rows.h"

#include "air/convolver.h"
#include "air/fir.h"
#include "air/random.h"
#include "air/scorer.h"
#include "core/denormals.h"
#include "core/interrupt.h"

namespace gfdm_lmmse {
namespace {

/// Rows that may be written.
struct OutputRows : Rows {
    explicit OutputRows(const py::list& arrays) : Rows(arrays) {
        require(antennas > 0, "expected an output");
        for (const py::handle& array : arrays)
            require(array.cast<py::array>().writeable(), "expected a writable output");
    }

    Complex* row(size_t antenna, size_t block) const {
        return const_cast<Complex*>(Rows::row(antenna, block));
    }
};

template <class Body>
void for_each_row(size_t rows, const Body& body) {
    const PythonHooks hooks(true);
    const WithoutGil released;
    const FlushDenormals flush;
    for (size_t row = 0; row < rows; ++row) {
        allow_interrupt();
        body(row);
    }
}

void fill_noise(const RandomTable::Key& key, std::uint64_t first_block,
                const Array<float>& deviations, const py::list& outputs) {
    const OutputRows rows(outputs);
    require(static_cast<size_t>(deviations.size()) == rows.blocks,
            "expected a size for each block");
    const RandomTable table(key);
    const float* sizes = deviations.data();
    for_each_row(rows.blocks, [&](size_t block) {
        for (size_t antenna = 0; antenna < rows.antennas; ++antenna)
            table.noise((first_block + block) * rows.antennas + antenna, sizes[block],
                        rows.row(antenna, block), rows.width);
    });
}

void fill_symbols(const RandomTable::Key& key, std::uint64_t first_block,
                  const Array<Complex>& points, const py::array& output) {
    require(points.size() > 0 && output.ndim() == 2, "expected points, and a row for each block");
    const size_t blocks = output.shape(0), width = output.shape(1), count = points.size();
    const Complex* choices = points.data();
    Complex* symbols = output_data<Complex>(output, blocks * width);
    const RandomTable table(key);
    for_each_row(blocks, [&](size_t block) {
        table.symbols(first_block + block, choices, count, symbols + block * width, width);
    });
}

py::array_t<Complex> tap_responses(const Array<Complex>& taps, size_t bins) {
    require(taps.ndim() == 2 && static_cast<size_t>(taps.shape(1)) <= bins && bins > 0,
            "expected rows of at most ", bins, " taps");
    const size_t rows = taps.shape(0), width = taps.shape(1);
    const Complex* values = taps.data();
    Convolver convolver(bins, 0);
    std::vector<Complex> responses;
    responses.reserve(rows * bins);
    for_each_row(rows, [&](size_t row) {
        const Complex* response = convolver.response(values + row * width, width);
        responses.insert(responses.end(), response, response + bins);
    });
    return to_array(std::move(responses));
}

/// conjugates^H times each row of gains. Unlike BLAS, it rounds alike on any number of cores.
py::array_t<Complex> path_responses(const Array<Complex>& gains, const Array<Complex>& conjugates) {
    require(gains.ndim() == 2 && conjugates.ndim() == 2 && gains.shape(1) == conjugates.shape(0),
            "expected a gain for each path");
    const size_t rows = gains.shape(0), paths = gains.shape(1), bins = conjugates.shape(1);
    const Complex *values = gains.data(), *matrix = conjugates.data();
    const Kernels& kernels = current_kernels();
    std::vector<Complex> responses(rows * bins);
    for_each_row(rows, [&](size_t row) {
        kernels.adjoint_product(matrix, paths, bins, values + row * paths,
                                responses.data() + row * bins);
    });
    return to_array(std::move(responses));
}

void add_convolved(const py::list& inputs, const Array<Complex>& channels, bool taps,
                   const py::list& outputs) {
    const Rows sent(inputs);
    const OutputRows heard(outputs);
    require(channels.ndim() == 4, "expected (blocks, antennas, streams, values)");
    const auto extent = [&](int axis) { return static_cast<size_t>(channels.shape(axis)); };
    const size_t bins = heard.width, streams = sent.antennas, width = extent(3);
    const bool held = extent(0) == 1;
    require(bins > 0 && sent.width == bins && sent.blocks == heard.blocks &&
                (held || extent(0) == sent.blocks) && extent(1) == heard.antennas &&
                extent(2) == streams && (taps ? width <= bins : width == bins),
            "the channels do not fit the blocks");
    const auto channel = [&, first = channels.data()](size_t block, size_t antenna) {
        return first + ((held ? 0 : block) * heard.antennas + antenna) * streams * width;
    };
    if (taps && width <= CircularFir::max_taps) {
        CircularFir fir(bins);
        return for_each_row(sent.blocks, [&](size_t block) {
            for (size_t antenna = 0; antenna < heard.antennas; ++antenna)
                for (size_t stream = 0; stream < streams; ++stream)
                    fir.add(sent.row(stream, block), channel(block, antenna) + stream * width,
                            width, heard.row(antenna, block));
        });
    }
    Convolver convolver(bins, streams);
    for_each_row(sent.blocks, [&](size_t block) {
        for (size_t stream = 0; stream < streams; ++stream)
            convolver.send(stream, sent.row(stream, block));
        for (size_t antenna = 0; antenna < heard.antennas; ++antenna)
            convolver.add_heard(channel(block, antenna), width, taps, heard.row(antenna, block));
    });
}

py::array_t<double> score(const Scorer& scorer, const Array<Complex>& sent,
                          const Array<Complex>& received, bool bits) {
    require(sent.ndim() == 2 && sent.size() == received.size(), "expected rows of equal size");
    const size_t rows = sent.shape(0), width = sent.shape(1);
    const Complex *truth = sent.data(), *estimates = received.data();
    std::vector<double> table(4 * rows);
    for_each_row(rows, [&](size_t row) {
        const Score found = scorer(truth + row * width, estimates + row * width, width, bits);
        table[row] = found.symbol_errors;
        table[rows + row] = found.bit_errors;
        table[2 * rows + row] = found.error_energy;
        table[3 * rows + row] = found.misfit;
    });
    return to_array(std::move(table));
}

} // namespace

void bind_air(py::module_& module) {
    module.def("set_repeatable_plans", [](bool on) { return repeatable_plans.exchange(on); });
    module.def("fill_noise", fill_noise);
    module.def("fill_symbols", fill_symbols);
    module.def("tap_responses", tap_responses);
    module.def("path_responses", path_responses);
    module.def("add_convolved", add_convolved);
    py::class_<Scorer>(module, "Scorer").def(py::init<std::vector<Complex>>()).def("score", score);
}

} // namespace gfdm_lmmse
