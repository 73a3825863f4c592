// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

#include <cstdint>
#include <limits>

namespace gfdm_lmmse {

constexpr std::size_t max_antennas = 8;
constexpr std::size_t max_iterations = 32;
constexpr std::size_t max_constellation_points = 1024;
/// Noise weaker than this share of the received signal's mean power is raised to it: -80 dB.
constexpr double noise_floor = 1e-8;

enum class SolverKind {
    automatic,          ///< factored if the pulse is band-limited, explicit otherwise
    factored,           ///< O(N) per channel and O(N log N) per block
    explicit_subblocks, ///< the paper's form: M matrices of K x Kon
};

/// Zero forcing and the matched filter follow one-tap channel equalization.
enum class Receiver { lmmse, zero_forcing, matched_filter };

struct EqualizerOptions {
    /// Divides each subcarrier by its gain. If false, the LMMSE output is exactly W^H y.
    bool unbiased = true;
    std::size_t antennas = 1;
    /// The points as transmitted, at any power. A point's index is its bits, highest first.
    /// If empty, symbols have unit power, and there are no iterations and no soft bits.
    std::vector<Complex> constellation;
    /// Passes of soft interference cancellation after the linear estimate.
    std::size_t iterations = 0;
    SolverKind solver = SolverKind::automatic;
    Receiver receiver = Receiver::lmmse;
};

/// Where equalize() writes, block after block. No buffer may overlap the samples.
struct EqualizerOutput {
    Complex* symbols = nullptr; ///< symbols_per_block() a block
    float* sinr = nullptr;      ///< optional: Kon a block, linear, after the last iteration
    float* soft_bits = nullptr; ///< optional: bits_per_symbol() a symbol, positive for 1
    /// Each soft bit is a log-likelihood ratio times soft_scale, clipped to +-soft_clip.
    float soft_scale = 1;
    float soft_clip = std::numeric_limits<float>::max();
};

/// The exact LMMSE receiver of a GFDM waveform. It starts with a flat channel and no noise.
///
/// Setters throw std::invalid_argument and change nothing if their input is bad. The filter is
/// recomputed when it is next needed, and only if a value differs. An antenna with a zero
/// response is left out. Output is always finite. One thread at a time may use an instance.
class Equalizer {
public:
    explicit Equalizer(const Waveform& waveform, const EqualizerOptions& options = {});
    ~Equalizer();

    /// An impulse response of 1 to N taps.
    void set_taps(std::size_t antenna, const Complex* taps, std::size_t count);
    /// The plain N-point DFT of the taps; `count` must be N.
    void set_response(std::size_t antenna, const Complex* response, std::size_t count);
    /// The variance of the noise per complex sample.
    void set_noise_variance(std::size_t antenna, double variance);

    /// These throw what the setters would, so that several values can be set all or none.
    void check_taps(const Complex* taps, std::size_t count) const;
    void check_response(const Complex* response, std::size_t count) const;
    static void check_noise_variance(double variance);

    /// Block b of antenna a, prefix included, starts at samples[a] + b * stride.
    /// A block with non-finite samples gives zeros. Returns the number of such blocks.
    std::size_t equalize(const Complex* const* samples, std::size_t stride, std::size_t blocks,
                         const EqualizerOutput& output);

    /// The linear SINR of each active subcarrier, before any iteration.
    std::vector<float> sinr();
    /// The biased LMMSE filter's subblocks D_W, as [antenna][M][K][Kon].
    std::vector<Complex> zak_coefficients() const;

    /// How often the filter has been computed.
    std::uint64_t filter_updates() const;
    /// Zero unless the constellation has a power of two of points.
    std::size_t bits_per_symbol() const;

private:
    struct State;
    std::unique_ptr<State> state_;
};

} // namespace gfdm_lmmse
