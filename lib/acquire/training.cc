// SPDX-License-Identifier: GPL-3.0-or-later
#include "acquire/training.h"

#include <gfdm_lmmse/equalizer.h>

#include "core/qam.h"
#include "core/require.h"

#include <random>

namespace gfdm_lmmse {
namespace {

/// Least squares on three observations for each unknown leaves an error of half the noise, from
/// which the data can take over.
constexpr size_t symbols_per_tap = 3;
/// The share of the preamble's mean power that is to be left in the weakest direction.
constexpr double min_share = 0.25;

/// Whether every flat channel w from the transmit antennas receives at least min_share |w|^2 of
/// the preamble. That power is w^H C w, with C the correlations of the delayed copies, so
/// C - min_share I must be positive definite: all pivots of its elimination are then positive.
bool cancels_nowhere(const Waveform& waveform, size_t streams, size_t step) {
    const auto& active = waveform.active_subcarriers();
    ComplexDouble correlation[max_streams] = {1 - min_share};
    for (size_t lag = 1; lag < streams; ++lag)
        for (const size_t subcarrier : active)
            correlation[lag] += std::polar(1.0 / active.size(), 2 * pi * subcarrier * lag * step /
                                                                    waveform.subcarriers());
    ComplexDouble lower[max_streams][max_streams];
    for (size_t row = 0; row < streams; ++row)
        for (size_t column = 0; column <= row; ++column)
            lower[row][column] = correlation[row - column];
    for (size_t done = 0; done < streams; ++done) {
        const double pivot = lower[done][done].real();
        if (pivot < 1e-9)
            return false;
        for (size_t row = done + 1; row < streams; ++row)
            for (size_t column = done + 1; column <= row; ++column)
                lower[row][column] -= lower[row][done] * std::conj(lower[column][done]) / pivot;
    }
    return true;
}

} // namespace

Training::Training(const Waveform& waveform, size_t count)
    : streams(count), symbols_per_block(waveform.symbols_per_block()) {
    require(streams >= 1 && streams <= max_streams, "streams must be from 1 to ", max_streams,
            ", got ", streams);
    if (streams == 1)
        return;
    const Delay margin = tap_margin(waveform);
    const DelaySpan safe = safe_delays(waveform);
    const size_t taps = safe.widened(margin).count();
    blocks = divide_up(symbols_per_tap * streams * taps, symbols_per_block);
    // The delays lengthen the preamble's channel, which is estimated to a margin beyond the prefix.
    // Only a narrow band needs all that they may take of it.
    const size_t longest = (margin + safe.last / 2) / (streams - 1);
    delay_step = 1;
    while (delay_step < longest && !cancels_nowhere(waveform, streams, delay_step))
        ++delay_step;
}

// A large block has more bits than the PRBS, whose streams would be shifted copies of each other.
std::vector<Complex> Training::symbols() const {
    const auto qpsk = gray_qam(2);
    std::mt19937 generator;
    std::vector<Complex> values(blocks * streams * symbols_per_block);
    for (Complex& value : values)
        value = qpsk[generator() >> 30];
    return values;
}

std::vector<Complex> Training::delayed(const Complex* body, size_t length, size_t stream) const {
    std::vector<Complex> samples(length);
    std::rotate_copy(body, body + length - delay(stream) % length, body + length, samples.begin());
    return samples;
}

} // namespace gfdm_lmmse
