// SPDX-License-Identifier: GPL-3.0-or-later
// Compiles the joint solver for each instruction set, and for the commonest block sizes.
#include "equalizer/joint/kernels.h"

#include "core/interrupt.h"
#include "simd/targets.h"

#include <limits>
#include <type_traits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "equalizer/joint/kernels.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gfdm_lmmse::HWY_NAMESPACE {
namespace {

#include "simd/complex-inl.h"

#include "equalizer/joint/block-inl.h"
#include "equalizer/joint/ring-inl.h"
#include "equalizer/joint/system-inl.h"

template <class D, size_t T, size_t C, size_t N>
HWY_INLINE auto ring_of(const JointProblem& problem, const JointMemory& memory, size_t group,
                        const Bins* spectra, Complex* solution) {
    using Rows = System<D, T, C>;
    const Vectors<D> scratch = Rows::scratch(problem);
    return Ring<D, N, Rows>(*problem.lattice, Rows(problem, memory, group, spectra, solution),
                            problem.streams * problem.lattice->shared,
                            Rows::factors(problem, memory, group), scratch,
                            {scratch.at(memory.spare)});
}

/// Sums each output's gains and errors over the systems of each segment, and inverts the gains.
template <class D>
void sum_systems(const JointProblem& problem, Vectors<D> lanes, Complex* sums) {
    const D d;
    const Lattice& lattice = *problem.lattice;
    const size_t count = lattice.rows * lattice.outputs * problem.streams;
    const size_t systems = HWY_MIN(lattice.systems, lattice.lanes), segments = lattice.segments;
    for (size_t i = 0; i < count; ++i, sums += segments) {
        const Split<D> parts = lanes[i];
        auto gains = parts.re;
        if (lattice.systems == 1)
            store_values(parts, sums);
        for (size_t position = 0; lattice.systems > 1 && position < segments; ++position) {
            const auto mine = hn::AndNot(hn::FirstN(d, position * systems),
                                         hn::FirstN(d, (position + 1) * systems));
            const auto gain = hn::SumOfLanes(d, hn::IfThenElseZero(mine, parts.re));
            gains = hn::IfThenElse(mine, gain, gains);
            sums[position] = {static_cast<float>(hn::GetLane(gain)),
                              sum_lanes(d, hn::IfThenElseZero(mine, parts.im))};
        }
        const auto scales = hn::Mul(hn::Set(d, problem.gain_scale), reciprocal(d, gains));
        store_floats(d, hn::IfThenElseZero(hn::Gt(gains, hn::Set(d, min_gain)), scales),
                     problem.scales + i * hn::Lanes(d));
    }
}

template <class D, size_t T, size_t C, size_t N>
double factor_rings(const JointProblem& problem, Complex* sums) {
    const Lattice& lattice = *problem.lattice;
    const JointMemory memory(lattice, problem.streams);
    double growth = 0;
    for (size_t group = 0; group < lattice.groups; ++group) {
        allow_interrupt();
        const auto ring = ring_of<D, T, C, N>(problem, memory, group, nullptr, nullptr);
        const Reach reach = ring.factor();
        problem.reach[group] = reach.solution;
        growth += sum_lanes(D(), ring.invert(reach));
    }
    sum_systems<D>(problem, {System<D, T, C>::scratch(problem).at(memory.sums)}, sums);
    return growth;
}

template <class D, size_t T, size_t C, size_t N>
void solve_rings(const JointProblem& problem, const Bins* spectra, Complex* solution) {
    const JointMemory memory(*problem.lattice, problem.streams);
    for (size_t group = 0; group < problem.lattice->groups; ++group)
        ring_of<D, T, C, N>(problem, memory, group, spectra, solution).solve(problem.reach[group]);
}

/// T streams of C components make blocks of N. Each may be 0 for any number.
template <class D, size_t T, size_t C, size_t N = T * C>
JointKernels kernels_of() {
    return {hn::Lanes(D()), sizeof(Real<D>), factor_rings<D, T, C, N>, solve_rings<D, T, C, N>};
}

JointKernels double_joint_kernels() {
    return kernels_of<hn::CappedTag<double, max_lanes / 2>, 0, 0>();
}

/// Processors without fused multiplication are too rare to be worth more code than that for double
/// precision.
JointKernels first_joint_kernels([[maybe_unused]] const LatticeShape& shape,
                                 [[maybe_unused]] size_t streams) {
#if HWY_NATIVE_FMA
    const size_t components = shape.on_symbols ? 0 : shape.shared;
    if (streams == 1 && components == 1)
        return kernels_of<Widest, 1, 1>();
    if (streams == 1 && components == 2)
        return kernels_of<Widest, 1, 2>();
    if (streams == 2 && components == 1)
        return kernels_of<Widest, 2, 1>();
    if (streams == 3 && components == 1)
        return kernels_of<Widest, 3, 1>();
    if (streams == 4 && components == 1)
        return kernels_of<Widest, 4, 1>();
    if (streams * shape.shared == 4)
        return kernels_of<Widest, 0, 0, 4>();
    return kernels_of<Widest, 0, 0>();
#else
    return double_joint_kernels();
#endif
}

} // namespace
} // namespace gfdm_lmmse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gfdm_lmmse {

HWY_EXPORT(first_joint_kernels);
HWY_EXPORT(double_joint_kernels);

std::pair<JointKernels, JointKernels> joint_kernels(const Waveform& waveform, size_t streams) {
    const LatticeShape shape(waveform, Footprint(waveform), max_lanes);
    return {GFDM_KERNEL(first_joint_kernels)(shape, streams), GFDM_KERNEL(double_joint_kernels)()};
}

} // namespace gfdm_lmmse
#endif
