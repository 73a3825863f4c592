// SPDX-License-Identifier: GPL-3.0-or-later
#include "acquire/reference.h"

#include <algorithm>

namespace gfdm_lmmse {
namespace {

/// The next of 4, 5, 6 or 7 times a power of two, at which FFTW is fast.
size_t fast_size(size_t least) {
    size_t step = 1;
    while (8 * step < least)
        step *= 2;
    return round_up(least, step);
}

/// Calls visit(index in the span, place in the cycle).
template <class Visit>
void for_each_delay(DelaySpan delays, size_t size, const Visit& visit) {
    for (size_t index = 0, place = wrap(delays.first, size); index < delays.count(); ++index) {
        visit(index, place);
        place = place + 1 < size ? place + 1 : 0;
    }
}

} // namespace

Reference::Reference(size_t size, size_t length)
    : forward(size, Fft::forward), inverse(size, Fft::inverse), times_(length), spectrum_(size),
      conjugate_(size), first_(size), second_(size) {
    for (size_t n = 0; n < length; ++n)
        times_[n] = n - 0.5f * length;
}

Reference::Reference(const Pilot& pilot)
    : Reference(fast_size(pilot.length + pilot.delays.count() - 1), pilot.length) {
    const auto known = static_cast<Delay>(pilot.samples.size());
    const Delay end = static_cast<Delay>(pilot.length) - pilot.delays.first;
    for (Delay n = -pilot.delays.last; n < end; ++n)
        if (pilot.start + n >= 0 && pilot.start + n < known)
            first_[wrap(n, size())] = pilot.samples[pilot.start + n];
    set(first_.data());
}

void Reference::set(const Complex* samples) {
    forward(samples, spectrum_.data());
    const float scale = 1.0f / size();
    for (size_t bin = 0; bin < size(); ++bin) {
        spectrum_[bin] *= scale;
        conjugate_[bin] = std::conj(spectrum_[bin]);
    }
}

void Reference::respond(const Complex* taps, DelaySpan delays, Complex* response) {
    std::fill(first_.begin(), first_.end(), Complex());
    for_each_delay(delays, size(),
                   [&](size_t index, size_t place) { first_[place] += taps[index]; });
    forward(first_.data(), response);
}

void Reference::convolve(const Complex* response, Complex* samples) {
    kernels_.multiply(response, spectrum_.data(), first_.data(), size());
    inverse(first_.data(), samples);
}

void Reference::match(const Complex* spectrum, Complex* matched) const {
    kernels_.multiply(spectrum, conjugate_.data(), matched, size());
}

void Reference::to_delays(const Complex* matched, DelaySpan delays, Complex* correlations) {
    inverse(matched, second_.data());
    for_each_delay(delays, size(),
                   [&](size_t index, size_t place) { correlations[index] = second_[place]; });
}

void Reference::correlate(const Complex* residual, DelaySpan delays, Complex* correlations) {
    forward(residual, first_.data());
    match(first_.data(), first_.data());
    to_delays(first_.data(), delays, correlations);
}

} // namespace gfdm_lmmse
