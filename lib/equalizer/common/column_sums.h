// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/aligned.h"
#include "core/numbers.h"

#include <algorithm>

namespace gfdm_lmmse {

/// A sum of many terms for each column. Kernels add a few at a time in single precision, and those
/// parts are added in double precision, so that no digits are lost.
class ColumnSums {
public:
    ColumnSums() = default;
    /// The kernels may write `room` values, at least one for each column.
    ColumnSums(size_t terms, size_t columns, size_t room)
        : terms_(terms), columns_(columns), part_(room), total_(terms > short_sum ? columns : 0) {}

    /// write(begin, end, part) turns the zeros in `part` into the sums of those terms.
    template <class Write>
    void run(const Write& write, float* sums) {
        std::fill(total_.begin(), total_.end(), 0.0);
        for (size_t begin = 0; begin < terms_; begin += short_sum) {
            std::fill(part_.begin(), part_.end(), 0.0f);
            write(begin, std::min(begin + short_sum, terms_), part_.data());
            for (size_t column = 0; column < total_.size(); ++column)
                part_[column] = static_cast<float>(total_[column] += part_[column]);
        }
        std::copy_n(part_.begin(), columns_, sums);
    }

private:
    static constexpr size_t short_sum = 128;

    size_t terms_ = 0, columns_ = 0;
    AlignedVector<float> part_;
    std::vector<double> total_;
};

} // namespace gfdm_lmmse
