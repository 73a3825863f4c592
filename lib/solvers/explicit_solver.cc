// SPDX-License-Identifier: GPL-3.0-or-later
#include "solvers/explicit_solver.h"

#include "require.h"
#include "solvers/cyclic_thomas.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

constexpr size_t max_subcarriers = 4096;
constexpr size_t max_coefficients = size_t{1} << 26;
constexpr size_t max_dense_work = size_t{1} << 31;

/// Runs before anything is allocated or planned.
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

ExplicitSolver::ExplicitSolver(const Waveform& waveform, const EqualizerOptions& options)
    : waveform_(within_limits(waveform, options)), K_(waveform.subcarriers()),
      M_(waveform.subsymbols()), active_(waveform.active_subcarriers().size()),
      antennas_(options.antennas), assumed_noise_(assumed_bin_noise(options.receiver)),
      to_zak_(M_, Fft::forward, K_, {K_, 1}, {K_, 1}), roots_(K_ * M_), taps_(antennas_ * K_ * M_),
      snr_(K_ * M_), live_(antennas_), errors_(active_),
      coefficients_(antennas_ * M_ * K_ * active_), sum_(active_),
      zak_(antennas_, AlignedVector<Complex>(K_ * M_)), block_(K_ * M_) {
    for (size_t n = 0; n < roots_.size(); ++n)
        roots_[n] = std::polar(1 / std::sqrt(K_), -2 * pi * n / roots_.size());
}

ComplexDouble ExplicitSolver::pulse(size_t u, size_t q, size_t k) const {
    return waveform_.pulse_spectrum()[u + (q + K_ - k) % K_ * M_] / std::sqrt(K_);
}

void ExplicitSolver::add_one_tap_row(size_t u, size_t q, ComplexDouble factor,
                                     ComplexDouble* row) const {
    const size_t N = K_ * M_, bin = u + q * M_;
    for (size_t antenna = 0; antenna < antennas_; ++antenna) {
        const ComplexDouble tap = factor * taps_[antenna * N + bin];
        for (size_t r = 0, turn = 0; r < K_; ++r) {
            row[antenna * K_ + r] += tap * roots_[turn];
            turn += turn + bin < N ? bin : bin - N;
        }
    }
}

void ExplicitSolver::store_column(size_t u, size_t entry, const ComplexDouble* adjoint_row) {
    for (size_t antenna = 0; antenna < antennas_; ++antenna)
        for (size_t r = 0; r < K_; ++r)
            coefficients_[((antenna * M_ + u) * K_ + r) * active_ + entry] =
                Complex(std::conj(adjoint_row[antenna * K_ + r]));
}

// D_W,u^H = (D_G,u^H D_G,u + sigma^2 I)^-1 D_G,u^H, with both sides divided by sigma^2. An empty
// subcarrier is an identity row.
void ExplicitSolver::solve_banded(size_t u, double* errors, double* gains) {
    const auto& active = waveform_.active_subcarriers();
    const size_t width = antennas_ * K_;
    const ComplexDouble lower = pulse(u, 0, 0), upper = K_ > 1 ? pulse(u, 0, 1) : 0.0;
    std::vector<bool> is_active(K_);
    for (const size_t k : active)
        is_active[k] = true;

    std::vector<double> gram(K_), diagonal(K_, 1.0);
    std::vector<ComplexDouble> coupling(K_), right(K_ * width);
    for (const size_t k : active) {
        const size_t before = (k + K_ - 1) % K_;
        const double snr = snr_[u + k * M_], snr_before = snr_[u + before * M_];
        gram[k] = snr * std::norm(lower) + snr_before * std::norm(upper);
        diagonal[k] += gram[k];
        if (is_active[(k + 1) % K_])
            coupling[k] = snr * std::conj(lower) * upper;
        add_one_tap_row(u, k, snr * std::conj(lower), &right[k * width]);
        add_one_tap_row(u, before, snr_before * std::conj(upper), &right[k * width]);
    }
    const CyclicThomas thomas(diagonal, coupling);
    thomas.solve(right.data(), width);
    const std::vector<double> inverse = thomas.inverse_diagonal();
    for (size_t entry = 0; entry < active_; ++entry) {
        const size_t k = active[entry];
        store_column(u, entry, &right[k * width]);
        errors[entry] = inverse[k];
        // Far below the noise, 1 - error has no digits left and the first-order term is exact.
        gains[entry] = inverse[k] < 1 - 1e-9 ? 1 - inverse[k] : gram[k];
    }
}

DenseSystem ExplicitSolver::dense_system(size_t u) const {
    DenseSystem system{K_, active_, {}, {}};
    for (size_t q = 0; q < K_; ++q) {
        system.snr.push_back(snr_[u + q * M_]);
        for (const size_t k : waveform_.active_subcarriers())
            system.pulse.push_back(pulse(u, q, k));
    }
    return system;
}

void ExplicitSolver::solve_dense(size_t u, double* errors, double* gains) {
    const size_t width = antennas_ * K_;
    std::vector<ComplexDouble> right(K_ * width);
    for (size_t q = 0; q < K_; ++q)
        add_one_tap_row(u, q, snr_[u + q * M_], &right[q * width]);
    const auto adjoint = dense_system(u).solve(right, width, errors, gains);
    for (size_t entry = 0; entry < active_; ++entry)
        store_column(u, entry, &adjoint[entry * width]);
}

void ExplicitSolver::update(const Channel& channel, float* gains) {
    const size_t N = K_ * M_;
    for (size_t antenna = 0; antenna < antennas_; ++antenna)
        live_[antenna] = channel.live(antenna);
    for (size_t bin = 0; bin < N; ++bin) {
        double snr = min_bin_snr;
        for (size_t antenna = 0; antenna < antennas_; ++antenna) {
            const ComplexDouble response = channel.response(antenna)[bin];
            taps_[antenna * N + bin] = channel.weight(antenna) * std::conj(response);
            snr += channel.weight(antenna) * std::norm(response);
        }
        for (size_t antenna = 0; antenna < antennas_; ++antenna)
            taps_[antenna * N + bin] /= snr;
        snr_[bin] = assumed_noise_ > 0 ? 1 / assumed_noise_ : snr;
    }

    std::vector<double> error(active_), gain(active_), error_sum(active_), gain_sum(active_);
    for (size_t u = 0; u < M_; ++u) {
        if (waveform_.band_limited())
            solve_banded(u, error.data(), gain.data());
        else
            solve_dense(u, error.data(), gain.data());
        for (size_t entry = 0; entry < active_; ++entry) {
            error_sum[entry] += error[entry];
            gain_sum[entry] += gain[entry];
        }
    }
    for (size_t entry = 0; entry < active_; ++entry) {
        errors_[entry] = static_cast<float>(error_sum[entry] / M_);
        gains[entry] = static_cast<float>(gain_sum[entry] / M_);
    }
}

void ExplicitSolver::errors(float* errors) {
    std::copy(errors_.begin(), errors_.end(), errors);
}

// Z d = diag(D_W,0 ... D_W,M-1)^H Z y
bool ExplicitSolver::filter(const Complex* const* samples, const float* scales,
                            Complex* subblocks) {
    for (size_t antenna = 0; antenna < antennas_; ++antenna) {
        if (live_[antenna])
            std::copy_n(samples[antenna], block_.size(), block_.begin());
        else
            std::fill(block_.begin(), block_.end(), Complex());
        to_zak_(block_.data(), zak_[antenna].data());
    }
    for (size_t u = 0; u < M_; ++u) {
        std::fill(sum_.begin(), sum_.end(), Complex());
        for (size_t antenna = 0; antenna < antennas_; ++antenna)
            kernels_.adjoint_product(&coefficients_[(antenna * M_ + u) * K_ * active_], K_, active_,
                                     &zak_[antenna][u * K_], sum_.data());
        for (size_t entry = 0; entry < active_; ++entry)
            subblocks[entry * M_ + u] = sum_[entry] * (scales[entry] / M_);
    }
    return std::isfinite(kernels_.energy(subblocks, active_ * M_));
}

bool ExplicitSolver::refine(const float* variances, Complex* subblocks, float* gains) {
    std::vector<std::vector<ComplexDouble>> corrections;
    std::vector<double> gain(active_), gain_sum(active_);
    std::vector<ComplexDouble> means(active_), row(antennas_ * K_);
    for (size_t u = 0; u < M_; ++u) {
        std::vector<ComplexDouble> y(K_);
        for (size_t q = 0; q < K_; ++q) {
            std::fill(row.begin(), row.end(), 0.0);
            add_one_tap_row(u, q, 1.0 / M_, row.data());
            for (size_t index = 0; index < row.size(); ++index)
                y[q] += row[index] * ComplexDouble(zak_[index / K_][u * K_ + index % K_]);
        }
        for (size_t entry = 0; entry < active_; ++entry)
            means[entry] = subblocks[entry * M_ + u];
        corrections.push_back(dense_system(u).cancel(y, means, variances, gain.data()));
        for (size_t entry = 0; entry < active_; ++entry)
            gain_sum[entry] += gain[entry];
    }
    for (size_t entry = 0; entry < active_; ++entry) {
        const double mean_gain = std::max<double>(gain_sum[entry] / M_, min_bin_snr);
        gains[entry] = static_cast<float>(mean_gain);
        for (size_t u = 0; u < M_; ++u)
            subblocks[entry * M_ + u] += Complex(corrections[u][entry] / mean_gain);
    }
    return std::isfinite(kernels_.energy(subblocks, active_ * M_));
}

} // namespace gfdm_lmmse
