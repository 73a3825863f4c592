// SPDX-License-Identifier: GPL-3.0-or-later
#include "acquire/reference.h"

#include <algorithm>

namespace gfdm_lmmse {
namespace {

/// Calls visit(index in the span, place in the cycle).
template <class Visit>
void for_each_delay(DelaySpan delays, size_t size, const Visit& visit) {
    for (size_t index = 0, place = wrap(delays.first, size); index < delays.count(); ++index) {
        visit(index, place);
        place = place + 1 < size ? place + 1 : 0;
    }
}

} // namespace

size_t fast_size(size_t least) {
    size_t step = 1;
    while (8 * step < least)
        step *= 2;
    return round_up(least, step);
}

AlignedVector<Complex> padded_cycle(const Pilot& pilot, DelaySpan delays, size_t size) {
    AlignedVector<Complex> cycle(size);
    const auto known = static_cast<Delay>(pilot.samples.size());
    for (Delay n = -delays.last; n < static_cast<Delay>(pilot.length) - delays.first; ++n)
        if (pilot.start + n >= 0 && pilot.start + n < known)
            cycle[wrap(n, size)] = pilot.samples[pilot.start + n];
    return cycle;
}

Reference::Reference(const Pilot& pilot)
    : spectrum_(fast_size(pilot.length + pilot.delays.count() - 1)), conjugate_(size()),
      first_(size()), second_(size()), times_(pilot.length), forward_(size(), Fft::forward),
      inverse_(size(), Fft::inverse) {
    for (size_t n = 0; n < pilot.length; ++n)
        times_[n] = n - 0.5f * pilot.length;
    forward_(padded_cycle(pilot, pilot.delays, size()).data(), spectrum_.data());
    for (size_t bin = 0; bin < size(); ++bin) {
        spectrum_[bin] *= 1.0f / size();
        conjugate_[bin] = std::conj(spectrum_[bin]);
    }
}

void Reference::respond(const Complex* taps, DelaySpan delays, Complex* response) {
    std::fill(first_.begin(), first_.end(), Complex());
    for_each_delay(delays, size(),
                   [&](size_t index, size_t place) { first_[place] += taps[index]; });
    forward_(first_.data(), response);
}

void Reference::convolve(const Complex* response, Complex* samples) {
    kernels_.multiply(response, spectrum_.data(), first_.data(), size());
    inverse_(first_.data(), samples);
}

void Reference::correlate(const Complex* residual, DelaySpan delays, Complex* correlations) {
    forward_(residual, first_.data());
    kernels_.multiply(first_.data(), conjugate_.data(), first_.data(), size());
    inverse_(first_.data(), second_.data());
    for_each_delay(delays, size(),
                   [&](size_t index, size_t place) { correlations[index] = second_[place]; });
}

} // namespace gfdm_lmmse
