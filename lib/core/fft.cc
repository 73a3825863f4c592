// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/fft.h"

#include "core/column_dft.h"
#include "core/interrupt.h"
#include "simd/targets.h"

#include <fftw3.h>

#include <array>
#include <deque>
#include <mutex>
#include <stdexcept>

namespace gfdm_lmmse {
namespace {

/// Planning cannot be interrupted, and overruns its limit by a few transforms' time.
constexpr double planning_seconds = 1;
constexpr size_t max_measured_size = size_t{1} << 20;
constexpr size_t cached_plans = 32;

fftwf_complex* raw(const Complex* data) {
    return reinterpret_cast<fftwf_complex*>(const_cast<Complex*>(data));
}

fftwf_plan make_plan(size_t length, int sign, size_t count, Fft::Layout input, Fft::Layout output) {
    const auto extent = [&](Fft::Layout layout) {
        return (length - 1) * layout.stride + (count - 1) * layout.distance + 1;
    };
    const auto dimension = [](size_t size, size_t in, size_t out) {
        return fftwf_iodim{static_cast<int>(size), static_cast<int>(in), static_cast<int>(out)};
    };
    AlignedVector<Complex> source(extent(input)), target(extent(output));
    const fftwf_iodim transform = dimension(length, input.stride, output.stride);
    const fftwf_iodim batch = dimension(count, input.distance, output.distance);

    // gr-fft shares the planner: it plans from other threads, and leaves its thread count set.
    static const bool threads_ready = (fftwf_make_planner_thread_safe(), fftwf_init_threads());
    if (threads_ready)
        fftwf_plan_with_nthreads(1);
    fftwf_set_timelimit(planning_seconds);
    const fftwf_plan plan = fftwf_plan_guru_dft(
        1, &transform, 1, &batch, raw(source.data()), raw(target.data()), sign,
        repeatable_plans || length * count > max_measured_size ? FFTW_ESTIMATE : FFTW_MEASURE);
    fftwf_set_timelimit(FFTW_NO_TIMELIMIT);
    if (!plan)
        throw std::runtime_error("FFTW could not plan a transform");
    return plan;
}

} // namespace

/// A single transform leaves the factors that FFTW is slow at to a first stage of our own.
struct Fft::Plan {
    Plan(size_t length, Direction direction, size_t count, Layout input, Layout output) {
        const size_t rows = ColumnDft::rough_part(length), columns = length / rows;
        const ColumnDft::Shape shape{rows, columns, columns, round_up(columns, max_lanes)};
        if (count > 1 || input.stride > 1 || output.stride > 1 || rows == 1 ||
            ColumnDft::suits_fftw(shape)) {
            fftw = make_plan(length, direction, count, input, output);
            return;
        }
        first_stage.emplace(shape, direction);
        twiddles.resize(rows * shape.output_pitch);
        for (size_t row = 0; row < rows; ++row)
            for (size_t column = 0; column < columns; ++column)
                twiddles[row * shape.output_pitch + column] =
                    Complex(std::polar(1.0, direction * 2 * pi * row * column / length));
        fftw = make_plan(columns, direction, rows, {1, shape.output_pitch}, {rows, 1});
    }
    Plan(const Plan&) = delete;
    ~Plan() { fftwf_destroy_plan(fftw); }

    fftwf_plan fftw;
    /// Threads can share it: without FFTW it has no state.
    std::optional<ColumnDft> first_stage;
    AlignedVector<Complex> twiddles;
};

Fft::Fft(size_t length, Direction direction, size_t count, Layout input, Layout output) {
    // Planning is timed, so a second plan could round differently. Equal objects share one.
    using Key = std::array<size_t, 9>;
    static std::mutex mutex;
    // Never destroyed: at exit FFTW's planner may be gone already.
    static auto& cache = *new std::deque<std::pair<Key, std::shared_ptr<Plan>>>;

    const size_t target = count == 1 && ColumnDft::rough_part(length) > 1 ? simd_table_index() : 0;
    const Key key{
        length,        direction == forward, count,  input.stride,           input.distance,
        output.stride, output.distance,      target, repeatable_plans.load()};
    const auto find_or_make = [&] {
        const std::lock_guard<std::mutex> lock(mutex);
        for (const auto& [cached_key, plan] : cache)
            if (cached_key == key) {
                plan_ = plan;
                return;
            }
        plan_ = std::make_shared<Plan>(length, direction, count, input, output);
        cache.emplace_back(key, plan_);
        if (cache.size() > cached_plans)
            cache.pop_front();
    };
    allow_interrupt();
    if (planning_hook)
        planning_hook(find_or_make);
    else
        find_or_make();
}

void Fft::operator()(const Complex* input, Complex* output) const {
    if (plan_->first_stage) {
        thread_local AlignedVector<Complex> between;
        if (between.size() < plan_->twiddles.size())
            between.resize(plan_->twiddles.size());
        (*plan_->first_stage)(input, between.data(), {nullptr, plan_->twiddles.data()});
        input = between.data();
    }
    fftwf_execute_dft(plan_->fftw, raw(input), raw(output));
}

bool Fft::aligned(const Complex* data) {
    return fftwf_alignment_of(reinterpret_cast<float*>(raw(data))) == 0;
}

} // namespace gfdm_lmmse
