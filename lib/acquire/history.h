// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/equalizer.h>

#include <algorithm>
#include <cstdint>
#include <memory>

namespace gfdm_lmmse {

/// A place in the stream. The first sample is at 0, with silence before it.
using Position = std::int64_t;

/// A stretch of each antenna's samples.
class History {
    /// Real and imaginary parts in turn. A vector copies floats as bytes, but complex values
    /// singly.
    using Parts = std::vector<float>;

public:
    /// Samples that stay as they are while their History goes on, so another thread may copy them.
    class Loan {
        friend History;
        std::shared_ptr<const void> owner_;
        const float* parts_[max_antennas] = {};
        std::size_t antennas_ = 0, count_ = 0;
        Position first_ = 0;
    };

    /// Starts with `silence` zeros before the position 0.
    History(std::size_t antennas, std::size_t silence)
        : parts_(std::make_shared<std::vector<Parts>>(antennas, Parts(2 * silence))),
          begin_(-static_cast<Position>(silence)) {}
    History(History&&) = default;
    History& operator=(History&&) = default;

    std::size_t antennas() const { return parts_->size(); }
    Position begin() const { return begin_; }
    Position end() const { return begin_ + static_cast<Position>(parts_->front().size() / 2); }

    const Complex* at(std::size_t antenna, Position position) const {
        return reinterpret_cast<const Complex*>((*parts_)[antenna].data()) + (position - begin_);
    }

    /// Makes room to append `count` samples to each antenna, and may let go of what lies before
    /// `needed`. It waits with that until moving the rest is worth it.
    void make_room(Position needed, std::size_t count);
    void append(std::size_t antenna, const Complex* samples, std::size_t count);

    Loan lend(Position first, Position last) const;
    /// Becomes a copy of the loan, with `margin` zeros on either side. It must have lent nothing.
    void assign(const Loan& loan, bool conjugate, std::size_t margin = 0);
    History excerpt(Position first, Position last, bool conjugate) const;

private:
    std::shared_ptr<std::vector<Parts>> parts_;
    Position begin_;
};

} // namespace gfdm_lmmse
