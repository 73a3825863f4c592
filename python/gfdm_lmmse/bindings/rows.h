// SPDX-License-Identifier: GPL-3.0-or-later
// NumPy arrays with a row for each block, as the equalizer takes them.
#pragma once

#include "common.h"

#include <gfdm_lmmse/equalizer.h>

#include "core/numbers.h"
#include "core/require.h"

namespace gfdm_lmmse {

/// One array of (blocks, width) for each antenna, all with the same distance between rows.
struct Rows {
    explicit Rows(const py::list& arrays) : antennas(arrays.size()) {
        require(antennas <= max_antennas, "too many antennas");
        for (size_t antenna = 0; antenna < antennas; ++antenna) {
            require(py::isinstance<py::array_t<Complex>>(arrays[antenna]), "expected complex64");
            const auto array = arrays[antenna].cast<py::array>();
            require(array.ndim() == 2, "expected one row for each block");
            const size_t rows = array.shape(0), columns = array.shape(1);
            const auto step = rows > 1 ? array.strides(0) : 0;
            require((array.size() == 0 || columns == 1 || array.strides(1) == sizeof(Complex)) &&
                        step >= 0 && step % sizeof(Complex) == 0,
                    "expected contiguous rows");
            require(antenna == 0 ||
                        (rows == blocks && columns == width && step / sizeof(Complex) == stride),
                    "expected the same layout for all antennas");
            blocks = rows;
            width = columns;
            stride = step / sizeof(Complex);
            first[antenna] = static_cast<const Complex*>(array.data());
        }
    }

    /// Contiguous values as [block][antenna][width], or no antenna if they are null.
    Rows(const Complex* values, size_t block_count, size_t antenna_count, size_t row_width)
        : antennas(values ? antenna_count : 0), blocks(block_count), width(row_width),
          stride(antennas * width) {
        for (size_t antenna = 0; antenna < antennas; ++antenna)
            first[antenna] = values + (blocks > 0 ? antenna * width : 0);
    }

    const Complex* row(size_t antenna, size_t block) const {
        return first[antenna] + block * stride;
    }

    size_t antennas, blocks = 0, width = 0, stride = 0;
    const Complex* first[max_antennas] = {};
};

/// A user's array, if it is contiguous complex64 of the shape (..., [antennas,] [streams,] width).
/// Else `data` is null.
struct ReadyArray {
    ReadyArray(const py::handle& object, size_t antennas, size_t streams, size_t width) {
        if (!py::isinstance<py::array_t<Complex, py::array::c_style>>(object))
            return;
        const auto array = py::reinterpret_borrow<py::array>(object);
        leading = array.shape(), leading_end = leading + array.ndim();
        const auto next_axis_is = [&](size_t length) {
            return leading_end > leading && static_cast<size_t>(*--leading_end) == length;
        };
        const auto address = reinterpret_cast<std::uintptr_t>(array.data());
        if (!next_axis_is(width) || (streams > 1 && !next_axis_is(streams)) ||
            (antennas > 1 && !next_axis_is(antennas)) || address % alignof(Complex) != 0)
            return;
        data = reinterpret_cast<Complex*>(address);
        size = array.size();
        blocks = size / (antennas * streams * width);
        writable = array.writeable();
    }

    /// Whether both are ready, and have a row for the same blocks.
    bool matches(const ReadyArray& other) const {
        return data && other.data &&
               std::equal(leading, leading_end, other.leading, other.leading_end);
    }

    bool overlaps(const ReadyArray& other) const {
        const std::less<Complex*> before;
        return before(data, other.data + other.size) && before(other.data, data + size);
    }

    Complex* data = nullptr;
    size_t size = 0, blocks = 0;
    const py::ssize_t *leading = nullptr, *leading_end = nullptr;
    bool writable = false;
};

} // namespace gfdm_lmmse
