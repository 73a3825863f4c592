// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "common.h"

#include "core/require.h"

namespace gfdm_lmmse {

/// One array of samples for each antenna.
struct Streams {
    explicit Streams(const std::vector<Array<Complex>>& arrays)
        : count(arrays.empty() ? 0 : arrays[0].size()) {
        for (const auto& array : arrays) {
            require(static_cast<std::size_t>(array.size()) == count, "streams differ in length");
            pointers.push_back(array.data());
        }
    }

    const Complex* const* samples(std::size_t antennas) const {
        require(pointers.size() == antennas, "expected one stream for each antenna");
        return pointers.data();
    }

    std::size_t count;
    std::vector<const Complex*> pointers;
};

} // namespace gfdm_lmmse
