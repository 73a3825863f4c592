// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstddef>
#include <memory>
#include <vector>

namespace gfdm_lmmse {

using Complex = std::complex<float>;

/// The most samples in a block, prefix and suffix aside.
constexpr std::size_t max_block_length = std::size_t{1} << 22;

/// Where the m-th active subsymbol of the i-th active subcarrier lies: at m*Kon + i, or i*Mon + m.
enum class SymbolOrder { by_subsymbol, by_subcarrier };

/// The conventions of offset QAM, which sends a symbol's two parts half a subsymbol apart.
enum class OffsetQam { none, coqam, alternating, plain };

/// What sets a waveform apart from plain GFDM with a prefix.
struct WaveformOptions {
    /// The samples of cyclic suffix.
    std::size_t cs_len = 0;
    /// Multiplies a block's first samples, and one minus it the last. It must fit into the prefix
    /// and into the suffix.
    std::vector<float> ramp;
    /// Distinct indices from 0 to M-1, in the order of the symbols. Empty stands for all.
    std::vector<std::size_t> active_subsymbols;
    OffsetQam oqam = OffsetQam::none;
    /// The samples from one subsymbol to the next. More than K gives CB-FMT, and 0 stands for K.
    std::size_t interpolation = 0;
};

/// The immutable geometry of a block: K subcarriers and M subsymbols in N = M * interpolation
/// samples. Copies share their pulse.
class Waveform {
public:
    /// \param pulse_spectrum the N-point DFT of the pulse, DC first, at any scale. The pulse is
    ///        band-limited if it is exactly zero outside the bins -N/K to N/K - 1, as it must be
    ///        unless the waveform is plain().
    /// \param active_subcarriers distinct indices from 0 to K-1, in the order of the symbols.
    /// \throws std::invalid_argument naming the valid range.
    Waveform(std::size_t subcarriers, std::size_t subsymbols,
             std::vector<std::complex<double>> pulse_spectrum,
             std::vector<std::size_t> active_subcarriers, std::size_t cp_len = 0,
             SymbolOrder symbol_order = SymbolOrder::by_subsymbol, WaveformOptions options = {});

    /// The same waveform with another prefix, suffix and ramp.
    Waveform with_extension(std::size_t cp_len, std::size_t cs_len = 0,
                            std::vector<float> ramp = {}) const;

    std::size_t subcarriers() const { return subcarriers_; }
    std::size_t subsymbols() const { return subsymbols_; }
    std::size_t interpolation() const { return interpolation_; }
    OffsetQam oqam() const { return oqam_; }
    std::size_t cp_len() const { return cp_len_; }
    std::size_t cs_len() const { return cs_len_; }
    /// The rising samples. Echoes may last for cp_len() - ramp().size() samples.
    const std::vector<float>& ramp() const { return *ramp_; }
    SymbolOrder symbol_order() const { return symbol_order_; }
    const std::vector<std::size_t>& active_subcarriers() const { return *active_; }
    const std::vector<std::size_t>& active_subsymbols() const { return *active_subsymbols_; }
    /// Scaled so that the pulse has unit energy.
    const std::vector<std::complex<double>>& pulse_spectrum() const { return *spectrum_; }
    bool band_limited() const { return band_limited_; }
    /// Whether all subsymbols are active, in their natural order.
    bool all_subsymbols() const { return all_subsymbols_; }
    /// Whether this is plain GFDM on all subsymbols, with any prefix, suffix and ramp.
    bool plain() const {
        return all_subsymbols_ && oqam_ == OffsetQam::none && interpolation_ == subcarriers_;
    }

    /// N, the length of a block without prefix and suffix, and of a frequency response.
    std::size_t bins() const { return interpolation_ * subsymbols_; }
    /// The bins from one subcarrier to the next: M, but more for CB-FMT.
    std::size_t spacing() const { return bins() / subcarriers_; }
    std::size_t samples_per_block() const { return cp_len_ + bins() + cs_len_; }
    std::size_t symbols_per_block() const { return active_->size() * active_subsymbols_->size(); }

    /// The place in a block of the `subsymbol`-th active subsymbol on the `entry`-th active
    /// subcarrier.
    std::size_t symbol_index(std::size_t entry, std::size_t subsymbol) const {
        return symbol_order_ == SymbolOrder::by_subsymbol
                   ? subsymbol * active_->size() + entry
                   : entry * active_subsymbols_->size() + subsymbol;
    }

    /// How many SINR values a block has: one for each active subcarrier if all_subsymbols(), and
    /// otherwise one for each symbol.
    std::size_t sinr_per_block() const {
        return all_subsymbols_ ? active_->size() : symbols_per_block();
    }
    /// Which of them belongs to the symbol at the place `symbol` of a block.
    std::size_t sinr_index(std::size_t symbol) const {
        if (!all_subsymbols_)
            return symbol;
        return symbol_order_ == SymbolOrder::by_subsymbol ? symbol % active_->size()
                                                          : symbol / subsymbols_;
    }

private:
    void extend(std::size_t cp_len, std::size_t cs_len, std::vector<float> ramp);

    std::size_t subcarriers_, subsymbols_, interpolation_, cp_len_ = 0, cs_len_ = 0;
    SymbolOrder symbol_order_;
    OffsetQam oqam_;
    bool band_limited_ = true, all_subsymbols_ = true;
    std::shared_ptr<const std::vector<std::size_t>> active_, active_subsymbols_;
    std::shared_ptr<const std::vector<float>> ramp_;
    std::shared_ptr<const std::vector<std::complex<double>>> spectrum_;
};

} // namespace gfdm_lmmse
