// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

#include <cstdint>

namespace gfdm_lmmse {

/// A place in the stream. The first sample is at 0, with silence before it.
using Position = std::int64_t;

/// The latest samples of each antenna.
class History {
public:
    History(std::size_t antennas, std::size_t silence)
        : samples_(antennas, std::vector<Complex>(silence)),
          begin_(-static_cast<Position>(silence)) {}

    std::size_t antennas() const { return samples_.size(); }
    Position end() const { return begin_ + static_cast<Position>(samples_[0].size()); }

    const Complex* at(std::size_t antenna, Position position) const {
        return samples_[antenna].data() + (position - begin_);
    }

    void append(std::size_t antenna, const Complex* samples, std::size_t count) {
        samples_[antenna].insert(samples_[antenna].end(), samples, samples + count);
    }

    /// Keeps at least the last `count` samples. It waits until moving them is worth it.
    void keep_last(std::size_t count) {
        if (samples_[0].size() < 4 * count)
            return;
        const auto dropped = static_cast<Position>(samples_[0].size() - count);
        for (auto& samples : samples_)
            samples.erase(samples.begin(), samples.begin() + dropped);
        begin_ += dropped;
    }

private:
    std::vector<std::vector<Complex>> samples_;
    Position begin_;
};

} // namespace gfdm_lmmse
