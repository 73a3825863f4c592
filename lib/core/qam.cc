// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/qam.h"

#include "core/numbers.h"
#include "core/require.h"

#include <cmath>

namespace gfdm_lmmse {

std::vector<Complex> gray_qam(size_t bits) {
    if (bits == 1)
        return {-1.0f, 1.0f};
    require(bits >= 2 && bits <= 10 && bits % 2 == 0,
            "square QAM has 2, 4, 6, 8 or 10 bits a symbol, got ", bits);
    const size_t side = size_t{1} << bits / 2;
    std::vector<float> levels(side);
    for (size_t rank = 0; rank < side; ++rank)
        levels[rank ^ rank >> 1] =
            static_cast<float>((2.0 * rank + 1 - side) * std::sqrt(1.5 / (side * side - 1)));
    std::vector<Complex> points;
    for (const float imaginary : levels)
        for (const float real : levels)
            points.emplace_back(real, imaginary);
    return points;
}

} // namespace gfdm_lmmse
