// SPDX-License-Identifier: GPL-3.0-or-later
// One block through an echo and the equalizer, with the C++ library alone.
#include <gfdm_lmmse/equalizer.h>
#include <gfdm_lmmse/modulator.h>

#include <algorithm>
#include <iostream>

int main() {
    using namespace gfdm_lmmse;
    const std::size_t subcarriers = 16, subsymbols = 3, cp_len = 4;
    std::vector<std::complex<double>> pulse_spectrum(subcarriers * subsymbols);
    pulse_spectrum[0] = 1;
    pulse_spectrum[1] = pulse_spectrum[47] = 0.95;
    pulse_spectrum[2] = pulse_spectrum[46] = 0.3;
    const Waveform waveform(subcarriers, subsymbols, pulse_spectrum, {1, 2, 3, 13, 14, 15}, cp_len);

    std::vector<Complex> sent(waveform.symbols_per_block()), received(sent.size());
    for (std::size_t index = 0; index < sent.size(); ++index)
        sent[index] = index * index % 5 < 2 ? 1 : -1;
    std::vector<Complex> samples(waveform.samples_per_block());
    Modulator(waveform).modulate(sent.data(), 1, samples.data());

    const Complex taps[] = {1, {0, 0.5}};
    for (std::size_t n = samples.size() - 1; n > 0; --n)
        samples[n] += taps[1] * samples[n - 1];

    Equalizer equalizer(waveform);
    equalizer.set_taps(0, taps, 2);
    equalizer.set_noise_variance(0, 1e-6);
    const Complex* antennas[] = {samples.data()};
    equalizer.equalize(antennas, samples.size(), 1, {received.data()});

    float worst = 0;
    for (std::size_t index = 0; index < sent.size(); ++index)
        worst = std::max(worst, std::abs(received[index] - sent[index]));
    std::cout << "largest error " << worst << "\n";
}
