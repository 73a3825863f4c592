// SPDX-License-Identifier: GPL-3.0-or-later
#include "fft.h"

#include "aligned.h"

#include <fftw3.h>

#include <array>
#include <deque>
#include <mutex>
#include <stdexcept>

namespace gfdm_lmmse {
namespace {

constexpr double planning_seconds = 1.6;
constexpr std::size_t cached_plans = 32;

fftwf_complex* raw(const Complex* data) {
    return reinterpret_cast<fftwf_complex*>(const_cast<Complex*>(data));
}

fftwf_plan make_plan(std::size_t length, int sign, std::size_t count, Fft::Layout input,
                     Fft::Layout output) {
    const auto extent = [&](Fft::Layout layout) {
        return (length - 1) * layout.stride + (count - 1) * layout.distance + 1;
    };
    const auto dimension = [](std::size_t size, std::size_t in, std::size_t out) {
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
    const fftwf_plan plan = fftwf_plan_guru_dft(1, &transform, 1, &batch, raw(source.data()),
                                                raw(target.data()), sign, FFTW_MEASURE);
    fftwf_set_timelimit(FFTW_NO_TIMELIMIT);
    if (!plan)
        throw std::runtime_error("FFTW could not plan a transform");
    return plan;
}

} // namespace

Fft::Fft(std::size_t length, Direction direction, std::size_t count, Layout input, Layout output) {
    // Planning is timed, so a second plan could round differently. Equal objects share one.
    using Key = std::array<std::size_t, 7>;
    static std::mutex mutex;
    // Never destroyed: at exit FFTW's planner may be gone already.
    static auto& cache = *new std::deque<std::pair<Key, std::shared_ptr<fftwf_plan_s>>>;

    const Key key{length,         direction == forward, count,          input.stride,
                  input.distance, output.stride,        output.distance};
    const std::lock_guard<std::mutex> lock(mutex);
    for (const auto& [cached_key, plan] : cache)
        if (cached_key == key) {
            plan_ = plan;
            return;
        }
    plan_.reset(make_plan(length, direction, count, input, output), fftwf_destroy_plan);
    cache.emplace_back(key, plan_);
    if (cache.size() > cached_plans)
        cache.pop_front();
}

void Fft::operator()(const Complex* input, Complex* output) const {
    fftwf_execute_dft(plan_.get(), raw(input), raw(output));
}

bool Fft::aligned(const Complex* data) {
    return fftwf_alignment_of(reinterpret_cast<float*>(raw(data))) == 0;
}

} // namespace gfdm_lmmse
