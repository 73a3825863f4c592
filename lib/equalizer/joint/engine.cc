// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/common/engine.h"

#include "core/interrupt.h"
#include "core/require.h"
#include "equalizer/common/soft_symbols.h"
#include "equalizer/joint/solver.h"
#include "equalizer/joint/spreader.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>

namespace gfdm_lmmse {
namespace {

constexpr size_t max_node_symbols = 128;
constexpr double max_memory = 1 << 30;

/// Normal equations square the channel's condition. Where single precision's rounding errors would
/// grow by more than this, the channel is solved in double precision.
double max_growth(const Waveform& waveform, const EqualizerOptions& options) {
    // The errors average out only in a large block in which few unknowns are weak.
    const bool averaged = options.streams * waveform.symbols_per_block() >= 1024 &&
                          options.antennas >= options.streams;
    // Each equation has a rounding error for every unknown of its block.
    const size_t block =
        options.streams * waveform.sinr_per_block() / waveform.active_subcarriers().size();
    return (averaged ? 400 : 120) / std::sqrt(std::max<size_t>(block, 4));
}

/// Below this the gains are not worth looking at.
constexpr double harmless_growth = 10;

/// The rms factor by which dividing the symbols by their gains magnifies errors.
double unbiasing_growth(const float* sinr, size_t count) {
    double sum = 0;
    for (size_t i = 0; i < count; ++i)
        sum += sinr[i] > 0 ? std::norm(1 + 1.0 / sinr[i]) : 1;
    return std::sqrt(sum / count);
}

/// A solver with the linear filter and that of the latest soft pass.
struct Precision {
    JointSolver solver;
    JointSolver::Filter linear{}, soft{};
};

class JointEngine final : public Engine {
public:
    JointEngine(const Waveform& waveform, const EqualizerOptions& options, const Channel& channel,
                Demapper* demapper)
        : waveform_(waveform), options_(options), channel_(channel), demapper_(demapper),
          count_(waveform.symbols_per_block()), cells_(waveform.sinr_per_block()),
          active_(waveform.active_subcarriers().size()), pitch_(round_up(active_, max_lanes)),
          bin_pitch_(round_up(waveform.bins(), max_lanes) + max_lanes),
          kernel_sets_(joint_kernels(waveform, options.streams)),
          single_{JointSolver(waveform, options, kernel_sets_.first)},
          transform_(waveform.bins(), Fft::forward), spectra_(options.antennas * bin_pitch_),
          bins_(waveform.bins()) {
        if (options.iterations == 0)
            return;
        spreader_.emplace(waveform, 1.0f);
        residuals_.resize(spectra_.size());
        product_.resize(waveform.bins());
        std::vector<size_t> columns(active_);
        std::iota(columns.begin(), columns.end(), 0);
        soft_symbols_.emplace(waveform, *demapper, columns, pitch_);
        means_.resize(options.streams * count_);
        column_sinr_.resize(pitch_);
        variances_.resize(options.streams * active_ + max_lanes);
    }

    void update() override {
        in_use_ = &single_;
        single_.solver.set_channel(channel_);
        double growth = single_.solver.factor(nullptr, single_.linear);
        if (growth > harmless_growth)
            growth *= unbiasing_growth(sinr(), options_.streams * cells_);
        if (growth <= max_growth(waveform_, options_) ||
            kernel_sets_.first.real_size == sizeof(double))
            return;
        if (!double_)
            double_.reset(new Precision{JointSolver(waveform_, options_, kernel_sets_.second)});
        in_use_ = double_.get();
        double_->solver.set_channel(channel_);
        double_->solver.factor(nullptr, double_->linear);
    }

    const float* sinr() override { return in_use_->solver.sinr(in_use_->linear); }

    bool equalize(const Complex* const* bodies, size_t passes, const EqualizerPriors& priors,
                  const EqualizerOutput& output) override {
        size_t live = 0;
        for (size_t antenna = 0; antenna < options_.antennas; ++antenna) {
            if (!channel_.live(antenna))
                continue;
            const Complex* body = bodies[antenna];
            if (!Fft::aligned(body))
                body = std::copy_n(body, bins_.size(), bins_.data()) - bins_.size();
            transform_(body, &spectra_[live++ * bin_pitch_]);
        }
        if (!priors.symbols)
            solve(in_use_->linear, spectra_, output.symbols);
        else if (priors.symbols != output.symbols)
            std::copy_n(priors.symbols, options_.streams * count_, output.symbols);
        JointSolver::Filter* last = &in_use_->linear;
        for (size_t pass = 0; pass < passes; ++pass) {
            if (!finite(output.symbols))
                return false;
            allow_interrupt();
            refine(pass == 0 && priors.sinr ? priors.sinr : in_use_->solver.sinr(*last),
                   priors.bits, output.symbols);
            last = &in_use_->soft;
        }
        if (!finite(output.symbols))
            return false;
        if (output.sinr || output.soft_bits || !options_.unbiased)
            finish(in_use_->solver.sinr(*last), priors.bits, output);
        return true;
    }

private:
    bool finite(const Complex* symbols) const {
        return std::isfinite(kernels_.energy(symbols, options_.streams * count_));
    }

    /// A stream's part of an optional array with a value for each bit.
    template <class Float>
    Float* bits_of(size_t stream, Float* values) const {
        return values ? values + stream * count_ * demapper_->bits() : nullptr;
    }

    void solve(JointSolver::Filter& filter, const AlignedVector<Complex>& bins, Complex* symbols) {
        const Complex* spectra[max_antennas];
        for (size_t antenna = 0; antenna < options_.antennas; ++antenna)
            spectra[antenna] = &bins[antenna * bin_pitch_];
        in_use_->solver.solve(filter, spectra, symbols);
    }

    /// One pass of soft cancellation: x = mean + (the unbiased estimate from y - G mean).
    void refine(const float* sinr, const float* priors, Complex* symbols) {
        residuals_ = spectra_;
        for (size_t stream = 0; stream < options_.streams; ++stream) {
            Complex* means = &means_[stream * count_];
            decide(symbols + stream * count_, sinr + stream * cells_, bits_of(stream, priors),
                   means, &variances_[stream * active_]);
            spreader_->run(means, bins_.data());
            Complex* residual = residuals_.data();
            for (size_t antenna = 0; antenna < options_.antennas; ++antenna) {
                if (!channel_.live(antenna))
                    continue;
                kernels_.multiply(channel_.response(antenna, stream), bins_.data(), product_.data(),
                                  product_.size());
                for (size_t bin = 0; bin < product_.size(); ++bin)
                    residual[bin] -= product_[bin];
                residual += bin_pitch_;
            }
        }
        in_use_->solver.factor(variances_.data(), in_use_->soft);
        solve(in_use_->soft, residuals_, symbols);
        for (size_t i = 0; i < means_.size(); ++i)
            symbols[i] += means_[i];
    }

    /// The extrinsic mean of each of a stream's symbols, and the variance on each subcarrier.
    void decide(const Complex* symbols, const float* sinr, const float* priors, Complex* means,
                float* variances) {
        const size_t rows = waveform_.active_subsymbols().size();
        for (size_t entry = 0; entry < active_; ++entry) {
            if (waveform_.all_subsymbols()) {
                column_sinr_[entry] = sinr[entry];
                continue;
            }
            float noise = 0;
            for (size_t m = 0; m < rows; ++m)
                noise += 1 / std::max(sinr[waveform_.symbol_index(entry, m)], 1e-30f);
            column_sinr_[entry] = rows / noise;
        }
        soft_symbols_->take(symbols);
        soft_symbols_->decide(column_sinr_.data(), priors, 1, variances);
        soft_symbols_->give(means);
    }

    void finish(const float* sinr, const float* priors, const EqualizerOutput& output) {
        if (output.sinr)
            std::copy_n(sinr, options_.streams * cells_, output.sinr);
        for (size_t stream = 0; stream < options_.streams; ++stream, sinr += cells_) {
            Complex* symbols = output.symbols + stream * count_;
            if (output.soft_bits)
                demapper_->soft_bits(waveform_, symbols, sinr, output.soft_scale, output.soft_clip,
                                     bits_of(stream, output.soft_bits), bits_of(stream, priors));
            // The LMMSE gain is SINR / (1 + SINR).
            for (size_t i = 0; !options_.unbiased && i < count_; ++i) {
                const float ratio = sinr[waveform_.sinr_index(i)];
                symbols[i] *= ratio / (1 + ratio);
            }
        }
    }

    const Kernels& kernels_ = current_kernels();
    const Waveform waveform_;
    const EqualizerOptions options_;
    const Channel& channel_;
    Demapper* const demapper_;
    const size_t count_, cells_, active_, pitch_, bin_pitch_;
    const std::pair<JointKernels, JointKernels> kernel_sets_;
    Precision single_;
    std::unique_ptr<Precision> double_;
    Precision* in_use_ = &single_;
    const Fft transform_;
    AlignedVector<Complex> spectra_, bins_;

    std::optional<Spreader> spreader_;
    std::optional<SoftSymbols> soft_symbols_;
    AlignedVector<Complex> residuals_, product_, means_;
    AlignedVector<float> column_sinr_, variances_;
};

} // namespace

void check_joint_support(const Waveform& waveform, const EqualizerOptions& options) {
    const char* const these = "offset QAM, CB-FMT, empty subsymbols and several streams";
    require(options.receiver == Receiver::lmmse, these, " have only the LMMSE receiver: zero ",
            "forcing and the matched filter are defined here for plain GFDM with one stream");
    require(options.solver == SolverKind::automatic || options.solver == SolverKind::factored,
            these,
            " have only the factored solver, as the others rely on the subblocks of plain GFDM");
    require(waveform.band_limited(), "several streams need a band-limited pulse, so that only ",
            "neighbouring subcarriers overlap: cut it with band_limit=True");
    const size_t symbols = options.streams * waveform.active_subsymbols().size();
    require(waveform.all_subsymbols() || symbols <= max_node_symbols,
            "with empty subsymbols, streams times active subsymbols must be from 1 to ",
            max_node_symbols, ", got ", symbols);
    const double memory = JointSolver::memory_needed(waveform, options);
    require(memory <= max_memory, "the filter would take ", std::ceil(memory / (1 << 20)),
            " MiB, and the limit is ", max_memory / (1 << 20),
            ": use fewer subcarriers, subsymbols, streams or antennas");
}

std::unique_ptr<Engine> make_joint_engine(const Waveform& waveform, const EqualizerOptions& options,
                                          const Channel& channel, Demapper* demapper) {
    return std::make_unique<JointEngine>(waveform, options, channel, demapper);
}

} // namespace gfdm_lmmse
