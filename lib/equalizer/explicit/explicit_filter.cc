// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/explicit/explicit_filter.h"

#include "core/interrupt.h"
#include "core/require.h"
#include "equalizer/explicit/cyclic_thomas.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

constexpr size_t max_subcarriers = 4096;
constexpr size_t max_coefficients = size_t{1} << 26;
constexpr size_t max_dense_work = size_t{1} << 31;

/// Runs before anything is allocated.
const Waveform& within_limits(const Waveform& waveform, const EqualizerOptions& options) {
    const size_t K = waveform.subcarriers();
    require(K <= max_subcarriers, "explicit subblocks allow at most ", max_subcarriers,
            " subcarriers, got ", K, "; a band-limited pulse needs none");
    const size_t count = options.antennas * K * waveform.symbols_per_block();
    require(count <= max_coefficients,
            "explicit subblocks allow antennas * subcarriers * active subcarriers * subsymbols of "
            "at most ",
            max_coefficients, ", got ", count, "; a band-limited pulse needs none");
    require((waveform.band_limited() && options.iterations == 0) || count * K <= max_dense_work,
            "a dense solution allows antennas * subcarriers^2 * active subcarriers * subsymbols of "
            "at most ",
            max_dense_work, ", got ", count * K,
            "; band-limit the pulse and use the factored solver");
    return waveform;
}

} // namespace

ExplicitFilter::ExplicitFilter(const Waveform& waveform, const EqualizerOptions& options)
    : waveform_(within_limits(waveform, options)), K_(waveform.subcarriers()),
      M_(waveform.subsymbols()), active_(waveform.active_subcarriers().size()),
      antennas_(options.antennas), roots_(K_ * M_), one_tap_(K_ * M_, options) {
    allow_interrupt();
    coefficients.resize(antennas_ * M_ * K_ * active_);
    allow_interrupt();
    for (size_t n = 0; n < roots_.size(); ++n)
        roots_[n] = std::polar(1 / std::sqrt(K_), -2 * pi * n / roots_.size());
}

ComplexDouble ExplicitFilter::pulse(size_t u, size_t q, size_t k) const {
    return waveform_.pulse_spectrum()[u + (q + K_ - k) % K_ * M_] / std::sqrt(K_);
}

void ExplicitFilter::add_one_tap_row(size_t u, size_t q, size_t antenna, ComplexDouble factor,
                                     size_t first, size_t count, ComplexDouble* row) const {
    const size_t N = K_ * M_, bin = u + q * M_;
    const ComplexDouble tap = factor * ComplexDouble(one_tap_.taps(antenna)[bin]);
    for (size_t r = 0, turn = first * bin % N; r < count; ++r) {
        row[r] += tap * roots_[turn];
        turn += turn + bin < N ? bin : bin - N;
    }
}

template <class Solve>
void ExplicitFilter::store_strips(size_t u, bool all_rows, const Solve& solve) {
    constexpr size_t strip = 64;
    const auto& active = waveform_.active_subcarriers();
    for (size_t antenna = 0; antenna < antennas_; ++antenna)
        for (size_t first = 0; first < K_; first += strip) {
            allow_interrupt();
            const size_t count = std::min(strip, K_ - first);
            const std::vector<ComplexDouble> adjoint = solve(antenna, first, count);
            Complex* target = &coefficients[((antenna * M_ + u) * K_ + first) * active_];
            for (size_t r = 0; r < count; ++r)
                for (size_t entry = 0; entry < active_; ++entry)
                    *target++ =
                        Complex(std::conj(adjoint[(all_rows ? active[entry] : entry) * count + r]));
        }
}

// D_W,u^H = (D_G,u^H D_G,u + sigma^2 I)^-1 D_G,u^H, with both sides divided by sigma^2. An empty
// subcarrier is an identity row.
void ExplicitFilter::solve_banded(size_t u, double* error, double* gain) {
    const auto& active = waveform_.active_subcarriers();
    const ComplexDouble lower = pulse(u, 0, 0), upper = K_ > 1 ? pulse(u, 0, 1) : 0.0;
    std::vector<bool> is_active(K_);
    for (const size_t k : active)
        is_active[k] = true;

    std::vector<double> gram(K_), diagonal(K_, 1.0);
    std::vector<ComplexDouble> coupling(K_);
    for (const size_t k : active) {
        const size_t before = (k + K_ - 1) % K_;
        const double snr = snr_at(u, k), snr_before = snr_at(u, before);
        gram[k] = snr * std::norm(lower) + snr_before * std::norm(upper);
        diagonal[k] += gram[k];
        if (is_active[(k + 1) % K_])
            coupling[k] = snr * std::conj(lower) * upper;
    }
    const CyclicThomas thomas(diagonal, coupling);
    store_strips(u, true, [&](size_t antenna, size_t first, size_t count) {
        std::vector<ComplexDouble> right(K_ * count);
        for (const size_t k : active)
            for (const auto& [q, value] : {std::pair(k, lower), {(k + K_ - 1) % K_, upper}})
                add_one_tap_row(u, q, antenna, snr_at(u, q) * std::conj(value), first, count,
                                &right[k * count]);
        thomas.solve(right.data(), count);
        return right;
    });
    const std::vector<double> inverse = thomas.inverse_diagonal();
    for (size_t entry = 0; entry < active_; ++entry) {
        const size_t k = active[entry];
        error[entry] = inverse[k];
        // Far below the noise, 1 - error has no digits left and the first-order term is exact.
        gain[entry] = inverse[k] < 1 - 1e-9 ? 1 - inverse[k] : gram[k];
    }
}

DenseSystem ExplicitFilter::dense_system(size_t u) const {
    DenseSystem system{K_, active_, {}, {}};
    for (size_t q = 0; q < K_; ++q) {
        system.snr.push_back(snr_at(u, q));
        for (const size_t k : waveform_.active_subcarriers())
            system.pulse.push_back(pulse(u, q, k));
    }
    return system;
}

void ExplicitFilter::solve_dense(size_t u, double* error, double* gain) {
    const std::vector<ComplexDouble> filter = dense_system(u).solve(error, gain);
    store_strips(u, false, [&](size_t antenna, size_t first, size_t count) {
        std::vector<ComplexDouble> right(K_ * count);
        for (size_t q = 0; q < K_; ++q)
            add_one_tap_row(u, q, antenna, snr_at(u, q), first, count, &right[q * count]);
        return matrix_product(filter, right, K_);
    });
}

void ExplicitFilter::update(const Channel& channel) {
    one_tap_.update(channel);
    std::vector<double> error(active_), gain(active_);
    errors.assign(active_, 0);
    gains.assign(active_, 0);
    for (size_t u = 0; u < M_; ++u) {
        if (waveform_.band_limited())
            solve_banded(u, error.data(), gain.data());
        else
            solve_dense(u, error.data(), gain.data());
        for (size_t entry = 0; entry < active_; ++entry) {
            errors[entry] += error[entry] / M_;
            gains[entry] += gain[entry] / M_;
        }
    }
}

} // namespace gfdm_lmmse
