// SPDX-License-Identifier: GPL-3.0-or-later
#include "acquire/history.h"

#include <atomic>

namespace gfdm_lmmse {

void History::make_room(Position needed, std::size_t count) {
    const Position unused = std::clamp(needed, begin_, end()) - begin_;
    const Position dropped = unused < 3 * (end() - begin_ - unused) ? 0 : unused;
    const Parts& first = parts_->front();
    if (dropped == 0 && first.size() + 2 * count <= first.capacity())
        return;
    begin_ += dropped;
    if (parts_.use_count() == 1) {
        // Whoever had the last loan has finished reading.
        std::atomic_thread_fence(std::memory_order_acquire);
        for (Parts& parts : *parts_)
            parts.erase(parts.begin(), parts.begin() + 2 * dropped);
    } else {
        auto moved = std::make_shared<std::vector<Parts>>(antennas());
        for (std::size_t antenna = 0; antenna < antennas(); ++antenna) {
            const Parts& parts = (*parts_)[antenna];
            (*moved)[antenna].reserve(parts.capacity());
            (*moved)[antenna].assign(parts.begin() + 2 * dropped, parts.end());
        }
        parts_ = std::move(moved);
    }
    for (Parts& parts : *parts_)
        if (parts.size() + 2 * count > parts.capacity())
            parts.reserve(2 * (parts.size() + 2 * count));
}

void History::append(std::size_t antenna, const Complex* samples, std::size_t count) {
    Parts& parts = (*parts_)[antenna];
    const auto* first = reinterpret_cast<const float*>(samples);
    parts.insert(parts.end(), first, first + 2 * count);
}

History::Loan History::lend(Position first, Position last) const {
    Loan loan;
    loan.owner_ = parts_;
    loan.antennas_ = antennas();
    loan.count_ = static_cast<std::size_t>(last - first);
    loan.first_ = first;
    for (std::size_t antenna = 0; antenna < antennas(); ++antenna)
        loan.parts_[antenna] = reinterpret_cast<const float*>(at(antenna, first));
    return loan;
}

void History::assign(const Loan& loan, bool conjugate, std::size_t margin) {
    parts_->resize(loan.antennas_);
    begin_ = loan.first_ - static_cast<Position>(margin);
    for (std::size_t antenna = 0; antenna < antennas(); ++antenna) {
        Parts& parts = (*parts_)[antenna];
        parts.clear();
        parts.reserve(2 * (loan.count_ + 2 * margin));
        parts.resize(2 * margin);
        parts.insert(parts.end(), loan.parts_[antenna], loan.parts_[antenna] + 2 * loan.count_);
        for (std::size_t index = 1; conjugate && index < parts.size(); index += 2)
            parts[index] = -parts[index];
        parts.resize(2 * (loan.count_ + 2 * margin));
    }
}

History History::excerpt(Position first, Position last, bool conjugate) const {
    History copy(antennas(), 0);
    copy.assign(lend(first, last), conjugate);
    return copy;
}

} // namespace gfdm_lmmse
