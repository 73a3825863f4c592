// SPDX-License-Identifier: GPL-3.0-or-later
// NumPy arrays with a row for each block, as the equalizer takes them.
#pragma once

#include "common.h"

#include <gfdm_lmmse/equalizer.h>

#include "numbers.h"
#include "require.h"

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

    /// One antenna's contiguous rows, or no antenna if they are null.
    Rows(const Complex* rows, size_t count, size_t length)
        : antennas(rows != nullptr), blocks(rows ? count : 0), width(length), stride(length),
          first{rows} {}

    const Complex* row(size_t antenna, size_t block) const {
        return first[antenna] + block * stride;
    }

    size_t antennas, blocks = 0, width = 0, stride = 0;
    const Complex* first[max_antennas] = {};
};

/// A user's array, if it is contiguous complex64 with rows of the given width. Else `data` is null.
struct ReadyArray {
    ReadyArray(const py::handle& object, size_t row_width) : width(row_width) {
        if (!py::isinstance<py::array_t<Complex, py::array::c_style>>(object))
            return;
        const auto array = py::reinterpret_borrow<py::array>(object);
        const auto address = reinterpret_cast<std::uintptr_t>(array.data());
        if (array.ndim() == 0 || static_cast<size_t>(array.shape(array.ndim() - 1)) != width ||
            address % alignof(Complex) != 0)
            return;
        data = reinterpret_cast<Complex*>(address);
        rows = array.size() / width;
        leading = array.shape(), leading_end = leading + array.ndim() - 1;
        writable = array.writeable();
    }

    /// Whether both are ready, and have a row for the same blocks.
    bool matches(const ReadyArray& other) const {
        return data && other.data &&
               std::equal(leading, leading_end, other.leading, other.leading_end);
    }

    bool overlaps(const ReadyArray& other) const {
        const std::less<Complex*> before;
        return before(data, other.data + other.rows * other.width) &&
               before(other.data, data + rows * width);
    }

    Complex* data = nullptr;
    size_t width, rows = 0;
    const py::ssize_t *leading = nullptr, *leading_end = nullptr;
    bool writable = false;
};

} // namespace gfdm_lmmse
