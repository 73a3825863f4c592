// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

#include <algorithm>
#include <cstdint>

namespace gfdm_lmmse {

/// A place in the stream. The first sample is at 0, with silence before it.
using Position = std::int64_t;

/// A stretch of each antenna's samples.
class History {
public:
    /// Starts with `silence` zeros before the position `end`.
    History(std::size_t antennas, std::size_t silence, Position end = 0)
        : samples_(antennas, std::vector<Complex>(silence)),
          begin_(end - static_cast<Position>(silence)) {}

    std::size_t antennas() const { return samples_.size(); }
    Position end() const { return begin_ + static_cast<Position>(samples_[0].size()); }

    const Complex* at(std::size_t antenna, Position position) const {
        return samples_[antenna].data() + (position - begin_);
    }

    void append(std::size_t antenna, const Complex* samples, std::size_t count) {
        samples_[antenna].insert(samples_[antenna].end(), samples, samples + count);
    }

    /// Lets go of what lies before `position`. It waits until moving the rest is worth it.
    void forget(Position position) {
        const Position dropped = std::min(position, end()) - begin_;
        if (dropped < 3 * (end() - position))
            return;
        for (auto& samples : samples_)
            samples.erase(samples.begin(), samples.begin() + dropped);
        begin_ += dropped;
    }

    /// A copy from `first` up to `last`, with `margin` zeros on either side.
    History excerpt(Position first, Position last, bool conjugate, std::size_t margin = 0) const {
        History copy(antennas(), margin, first);
        const auto count = static_cast<std::size_t>(last - first);
        for (std::size_t antenna = 0; antenna < antennas(); ++antenna) {
            std::vector<Complex>& samples = copy.samples_[antenna];
            samples.reserve(count + 2 * margin);
            copy.append(antenna, at(antenna, first), count);
            for (std::size_t n = margin; conjugate && n < samples.size(); ++n)
                samples[n] = std::conj(samples[n]);
            samples.resize(count + 2 * margin);
        }
        return copy;
    }

private:
    std::vector<std::vector<Complex>> samples_;
    Position begin_;
};

} // namespace gfdm_lmmse
