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
        : parts_(antennas, std::vector<float>(2 * silence)),
          begin_(end - static_cast<Position>(silence)) {}

    std::size_t antennas() const { return parts_.size(); }
    Position end() const { return begin_ + static_cast<Position>(parts_[0].size() / 2); }

    const Complex* at(std::size_t antenna, Position position) const {
        return reinterpret_cast<const Complex*>(parts_[antenna].data()) + (position - begin_);
    }

    void append(std::size_t antenna, const Complex* samples, std::size_t count) {
        const auto* parts = reinterpret_cast<const float*>(samples);
        parts_[antenna].insert(parts_[antenna].end(), parts, parts + 2 * count);
    }

    /// Lets go of what lies before `position`. It waits until moving the rest is worth it.
    void forget(Position position) {
        const Position dropped = std::min(position, end()) - begin_;
        if (dropped < 3 * (end() - position))
            return;
        for (auto& parts : parts_)
            parts.erase(parts.begin(), parts.begin() + 2 * dropped);
        begin_ += dropped;
    }

    /// A copy from `first` up to `last`, with `margin` zeros on either side.
    History excerpt(Position first, Position last, bool conjugate, std::size_t margin = 0) const {
        History copy(antennas(), margin, first);
        const auto count = static_cast<std::size_t>(last - first);
        for (std::size_t antenna = 0; antenna < antennas(); ++antenna) {
            std::vector<float>& parts = copy.parts_[antenna];
            parts.reserve(2 * (count + 2 * margin));
            copy.append(antenna, at(antenna, first), count);
            for (std::size_t index = 1; conjugate && index < parts.size(); index += 2)
                parts[index] = -parts[index];
            parts.resize(2 * (count + 2 * margin));
        }
        return copy;
    }

private:
    /// Real and imaginary parts in turn. A vector copies floats as bytes, but complex values
    /// singly.
    std::vector<std::vector<float>> parts_;
    Position begin_;
};

} // namespace gfdm_lmmse
