// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstddef>
#include <memory>
#include <vector>

namespace gfdm_lmmse {

using Complex = std::complex<float>;

/// The most samples in a block, prefix aside.
constexpr std::size_t max_block_length = std::size_t{1} << 22;

/// Where symbol m of the i-th active subcarrier lies: at m*Kon + i, or at i*M + m.
enum class SymbolOrder { by_subsymbol, by_subcarrier };

/// The immutable geometry of a GFDM block: K subcarriers, M subsymbols, N = KM samples.
/// Copies share their pulse.
class Waveform {
public:
    /// \param pulse_spectrum the N-point DFT of the pulse, DC first, at any scale. The pulse is
    ///        band-limited if it is exactly zero outside the bins -M to M-1.
    /// \param active_subcarriers distinct indices from 0 to K-1, in the order of the symbols.
    /// \throws std::invalid_argument naming the valid range.
    Waveform(std::size_t subcarriers, std::size_t subsymbols,
             std::vector<std::complex<double>> pulse_spectrum,
             std::vector<std::size_t> active_subcarriers, std::size_t cp_len = 0,
             SymbolOrder symbol_order = SymbolOrder::by_subsymbol);

    std::size_t subcarriers() const { return subcarriers_; }
    std::size_t subsymbols() const { return subsymbols_; }
    std::size_t cp_len() const { return cp_len_; }
    SymbolOrder symbol_order() const { return symbol_order_; }
    const std::vector<std::size_t>& active_subcarriers() const { return *active_; }
    /// Scaled so that the pulse has unit energy.
    const std::vector<std::complex<double>>& pulse_spectrum() const { return *spectrum_; }
    bool band_limited() const { return band_limited_; }

    /// N, the length of a block without its prefix, and of a frequency response.
    std::size_t bins() const { return subcarriers_ * subsymbols_; }
    std::size_t samples_per_block() const { return cp_len_ + bins(); }
    std::size_t symbols_per_block() const { return active_->size() * subsymbols_; }

    /// The place in a block of subsymbol `subsymbol` on the `entry`-th active subcarrier.
    std::size_t symbol_index(std::size_t entry, std::size_t subsymbol) const {
        return symbol_order_ == SymbolOrder::by_subsymbol ? subsymbol * active_->size() + entry
                                                          : entry * subsymbols_ + subsymbol;
    }

private:
    std::size_t subcarriers_, subsymbols_, cp_len_;
    SymbolOrder symbol_order_;
    bool band_limited_ = true;
    std::shared_ptr<const std::vector<std::size_t>> active_;
    std::shared_ptr<const std::vector<std::complex<double>>> spectrum_;
};

} // namespace gfdm_lmmse
