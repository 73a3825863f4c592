// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

#include <cstdint>
#include <limits>

namespace gfdm_lmmse {

constexpr std::size_t max_antennas = 8;
constexpr std::size_t max_streams = 4;
constexpr std::size_t max_iterations = 32;
constexpr std::size_t max_constellation_points = 1024;
/// Noise weaker than this share of the received signal's mean power is raised to it: -80 dB.
constexpr double noise_floor = 1e-8;
/// A prior log-likelihood ratio counts as at most this, so that the samples can overrule it.
constexpr float max_prior = 20;

enum class SolverKind {
    automatic,          ///< the fastest that suits the pulse
    factored,           ///< O(N) per channel and O(N log N) per block
    explicit_subblocks, ///< the paper's form: M matrices of K x Kon
    iterative,          ///< factored, and corrected for a pulse that is nearly band-limited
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
    /// Transmitters that send the waveform at the same time, and are detected jointly.
    std::size_t streams = 1;
};

/// Where equalize() writes, block after block, and within a block stream after stream.
/// No buffer may overlap the samples.
struct EqualizerOutput {
    Complex* symbols = nullptr; ///< symbols_per_block() a stream
    float* sinr =
        nullptr; ///< optional: sinr_per_block() a stream, linear, after the last iteration
    float* soft_bits = nullptr; ///< optional: bits_per_symbol() a symbol, positive for 1
    /// Each soft bit is a log-likelihood ratio times soft_scale, clipped to +-soft_clip.
    float soft_scale = 1;
    float soft_clip = std::numeric_limits<float>::max();
};

/// What a turbo loop knows of the blocks, in the layout of EqualizerOutput. Each array may be the
/// very buffer that the output has for the same quantity.
struct EqualizerPriors {
    /// A log-likelihood ratio for each bit, such as a decoder's extrinsic output. NaN counts as 0.
    const float* bits = nullptr;
    /// Optional, both or none: the unbiased output of the last round. The first pass starts from
    /// it instead of from the linear estimate.
    const Complex* symbols = nullptr;
    const float* sinr = nullptr;
};

/// The exact LMMSE receiver of a waveform. It starts with no noise and a flat channel, in which
/// antenna a hears the stream a modulo `streams` alone.
///
/// Setters throw std::invalid_argument and change nothing if their input is bad. The filter is
/// recomputed when it is next needed, and only if a value differs. An antenna with a zero
/// response is left out. Output is always finite. One thread at a time may use an instance.
class Equalizer {
public:
    explicit Equalizer(const Waveform& waveform, const EqualizerOptions& options = {});
    ~Equalizer();

    /// An impulse response of 1 to N taps. With several streams `count` values hold one for each,
    /// one after another and of equal length.
    void set_taps(std::size_t antenna, const Complex* taps, std::size_t count);
    /// The plain N-point DFT of the taps; `count` must be N for each stream.
    void set_response(std::size_t antenna, const Complex* response, std::size_t count);
    /// The variance of the noise per complex sample.
    void set_noise_variance(std::size_t antenna, double variance);

    /// Changes the number of soft passes, and keeps the channel. The first call of this or of
    /// equalize() that asks for any pass allocates for them, and plans their transforms.
    void set_iterations(std::size_t iterations);

    /// These throw what the setters would, so that several values can be set all or none.
    void check_taps(const Complex* taps, std::size_t count) const;
    void check_response(const Complex* response, std::size_t count) const;
    static void check_noise_variance(double variance);

    /// Block b of antenna a, with prefix and suffix, starts at samples[a] + b * stride.
    /// A block with non-finite samples gives zeros. Returns the number of such blocks.
    /// With priors there is at least one soft pass, and the soft bits are extrinsic: each uses the
    /// priors of all other bits, but is not added to its own.
    std::size_t equalize(const Complex* const* samples, std::size_t stride, std::size_t blocks,
                         const EqualizerOutput& output, const EqualizerPriors& priors = {});

    /// The channel in force, as the setters take it.
    std::vector<Complex> response(std::size_t antenna) const;
    double noise_variance(std::size_t antenna) const;

    /// The linear SINR before any iteration: sinr_per_block() values for each stream.
    std::vector<float> sinr();
    /// The biased LMMSE filter's subblocks D_W, as [antenna][M][K][Kon].
    /// Only plain GFDM with one stream has them.
    std::vector<Complex> zak_coefficients() const;

    /// The solver in use, which is never `automatic`.
    SolverKind solver() const;
    /// How often the filter has been computed.
    std::uint64_t filter_updates() const;
    /// Zero unless the constellation has a power of two of points.
    std::size_t bits_per_symbol() const;

private:
    struct State;
    std::unique_ptr<State> state_;
};

} // namespace gfdm_lmmse
