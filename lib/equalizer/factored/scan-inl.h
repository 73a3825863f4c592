// SPDX-License-Identifier: GPL-3.0-or-later
// Recursions along a chain. Each column maps the state before it to the state after it, and maps
// can be composed before any state is known. Each lane holds a stretch of neighbouring columns, so
// a recursion takes three steps. The maps are composed along each lane. A scan over 1, 2, 4 ...
// lanes then finds the state that enters each lane. From there all lanes run the recursion itself.

/// The way along a chain in one direction.
template <class D>
struct Walk {
    using Vec = hn::Vec<D>;
    static constexpr size_t lanes = hn::MaxLanes(D());

    HWY_INLINE Walk(const Chains& chains, const Chain& chain, bool backwards)
        : ascending(chain.ascending != backwards), steps(chain.steps),
          first(ascending ? 0 : chains.padded - lanes), stride(ascending ? lanes : -lanes),
          end(ascending ? chains.padded : -lanes), table(tables.sources[ascending]) {}

    /// The first of the last `count` vectors.
    HWY_INLINE size_t tail(size_t count) const { return end - count * stride; }

    /// Each lane takes the value 2^step lanes before it, round the ring.
    HWY_INLINE Vec rotate(size_t step, Vec value) const { return look_up(step, value); }
    HWY_INLINE Split<D> rotate(size_t step, const Split<D>& value) const {
        return {rotate(step, value.re), rotate(step, value.im)};
    }

    /// The same, but with `outside` for what would come round.
    HWY_INLINE Vec shift(size_t step, Vec value, Vec outside) const {
        const hn::RebindToSigned<D> integers;
        const auto inside = hn::BitCast(D(), hn::Load(integers, table[masks + step]));
        return hn::IfThenElse(hn::MaskFromVec(inside), rotate(step, value), outside);
    }
    HWY_INLINE Split<D> shift(size_t step, const Split<D>& value, const Split<D>& outside) const {
        return {shift(step, value.re, outside.re), shift(step, value.im, outside.im)};
    }

    /// The last lane's value, in all lanes.
    HWY_INLINE Vec last(Vec value) const { return look_up(ends, value); }

    /// Each lane's map, after those of the lanes before it in the chain.
    template <class Map>
    HWY_INLINE Map scan(Map map) const {
        for (size_t step = 0; lanes > 1 && step < steps; ++step)
            map = map.after(map.moved([&](const auto& value, const auto& identity)
                                          GFDM_INLINED { return shift(step, value, identity); }));
        return map;
    }

    /// The state that enters each lane, from the scanned maps and the one that enters the chain.
    template <class Map, class State>
    HWY_INLINE State entering(const Map& scanned, const State& state) const {
        return shift(0, scanned(state), state);
    }

    /// The same in a third of the work if the chain forgets, from each lane's own map. No place in
    /// the ring is special then: each lane starts from zero far enough back.
    template <class Map>
    HWY_INLINE auto entering_forgetful(Map map) const {
        for (size_t step = 0; lanes > 1 && step < steps; ++step)
            map = map.after(map.moved([&](const auto& value, const auto&)
                                          GFDM_INLINED { return rotate(step, value); }));
        return rotate(0, map.offset);
    }

    const bool ascending;
    const size_t steps;
    /// Places of vectors in the lanes' order. They are unsigned, and wrap around on the way down.
    const size_t first, stride, end;

private:
    enum { ends = 4, masks, rows = masks + 4 };

    struct Tables {
        constexpr Tables() {
            constexpr int last = lanes - 1;
            for (int up = 0; up < 2; ++up)
                for (int place = 0; place <= last; ++place) {
                    const int lane = up ? place : last - place;
                    sources[up][ends][lane] = up ? last : 0;
                    for (int step = 0; step < ends; ++step) {
                        sources[up][step][lane] = (lane + (up ? -1 : 1) * (1 << step)) & last;
                        sources[up][masks + step][lane] = place >= 1 << step ? -1 : 0;
                    }
                }
        }

        alignas(64) std::int32_t sources[2][rows][lanes] = {};
    };
    static constexpr Tables tables{};

    HWY_INLINE Vec look_up(size_t row, Vec value) const {
        if constexpr (lanes == 1)
            return value;
        else
            return hn::TableLookupLanes(value, hn::SetTableIndices(D(), table[row]));
    }

    const std::int32_t (*const table)[lanes];
};

/// The map x -> offset + slope x. A real recursion leaves the imaginary parts to the optimizer.
template <class D>
struct Affine {
    static HWY_INLINE Affine identity() { return {hn::Set(D(), 1.0f), zero(D())}; }

    static HWY_INLINE Affine real(hn::Vec<D> slope, hn::Vec<D> offset) {
        return {slope, {offset, hn::Zero(D())}};
    }

    HWY_INLINE hn::Vec<D> operator()(hn::Vec<D> x) const { return hn::MulAdd(slope, x, offset.re); }

    HWY_INLINE Split<D> operator()(const Split<D>& x) const {
        return add_scaled<D>(offset, slope, x);
    }

    HWY_INLINE Affine after(const Affine& earlier) const {
        return {hn::Mul(slope, earlier.slope), (*this)(earlier.offset)};
    }

    /// Applies move(part, the identity's part) to each part.
    template <class Move>
    HWY_INLINE Affine moved(const Move& move) const {
        const Affine none = identity();
        return {move(slope, none.slope), move(offset, none.offset)};
    }

    hn::Vec<D> slope;
    Split<D> offset;
};

/// The map p -> offset + slope p / (1 + bend p) of a Kalman filter's variance. Composing two only
/// adds and multiplies positive numbers, so no digit is lost at any SNR.
template <class D>
struct Riccati {
    static HWY_INLINE Riccati identity() {
        return {hn::Zero(D()), hn::Set(D(), 1.0f), hn::Zero(D())};
    }

    static HWY_INLINE Riccati load(const float* source) {
        const Split<D> head = load_split(D(), source);
        return {head.re, head.im, hn::Load(D(), source + 2 * hn::Lanes(D()))};
    }

    HWY_INLINE void store(float* target) const {
        store_split<D>({offset, slope}, target);
        hn::Store(bend, D(), target + 2 * hn::Lanes(D()));
    }

    HWY_INLINE hn::Vec<D> damping(hn::Vec<D> p) const {
        return reciprocal(D(), hn::MulAdd(bend, p, hn::Set(D(), 1.0f)));
    }

    HWY_INLINE hn::Vec<D> operator()(hn::Vec<D> p) const {
        return hn::MulAdd(hn::Mul(slope, p), damping(p), offset);
    }

    HWY_INLINE Riccati after(const Riccati& earlier) const {
        const auto factor = damping(earlier.offset);
        const auto own = hn::Mul(slope, factor), other = hn::Mul(earlier.slope, factor);
        return {hn::MulAdd(own, earlier.offset, offset), hn::Mul(own, other),
                hn::MulAdd(other, bend, earlier.bend)};
    }

    template <class Move>
    HWY_INLINE Riccati moved(const Move& move) const {
        const Riccati none = identity();
        return {move(offset, none.offset), move(slope, none.slope), move(bend, none.bend)};
    }

    hn::Vec<D> offset, slope, bend;
};

/// One coupled chain's part of the arrays. `at` is a vector's place in the lanes' order.
template <class D>
struct ChainView {
    HWY_INLINE ChainView(const Chains& chains, const OneTap& one_tap, const Factors& factors,
                         size_t index)
        : chain(chains.list[index]), closure(factors.closure[index]), forth(chains, chain, false),
          back(chains, chain, true), ratio(hn::Set(D(), chain.ratio)),
          noises(one_tap.noise + index * chains.padded), variances(factors.lane_variance),
          fields(factors.coupled + index * Factors::fields * chains.padded) {}

    HWY_INLINE float* field(Factors::Field name, size_t at) const {
        return fields + Factors::fields * at + name * hn::Lanes(D());
    }
    HWY_INLINE hn::Vec<D> load(Factors::Field name, size_t at) const {
        return hn::Load(D(), field(name, at));
    }
    HWY_INLINE hn::Vec<D> noise(size_t at) const { return hn::Load(D(), noises + at); }
    HWY_INLINE hn::Vec<D> variance(size_t at) const { return hn::Load(D(), variances + at); }

    const Chain& chain;
    Closure& closure;
    const Walk<D> forth, back;
    const hn::Vec<D> ratio;
    const float *const noises, *const variances;
    float* const fields;
};
