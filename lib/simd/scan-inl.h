// SPDX-License-Identifier: GPL-3.0-or-later
// Recursions along a chain whose columns lie in the lanes. Each column maps the state before it to
// the state after it. Composing the maps over 1, 2, 4 ... lanes takes a few steps, after which each
// lane holds the map from the start of its vector.

/// The way along a chain in one direction.
template <class D>
struct Walk {
    using Vec = hn::Vec<D>;
    static constexpr size_t lanes = hn::MaxLanes(D());
    static constexpr size_t steps = (lanes > 1) + (lanes > 2) + (lanes > 4) + (lanes > 8);

    HWY_INLINE Walk(const Chains& chains, bool ascending)
        : first(ascending ? 0 : chains.columns - lanes), stride(ascending ? lanes : -lanes),
          end(ascending ? chains.columns : -lanes), table(tables.values[ascending]) {}

    /// Each lane takes the value 2^step lanes before it, or `outside` if there is none.
    HWY_INLINE Vec shift(size_t step, Vec value, Vec outside) const {
        if constexpr (lanes == 1)
            return outside;
        else
            return hn::IfThenElse(inside(step), look_up(step, value), outside);
    }

    HWY_INLINE hn::Mask<D> inside(size_t step) const {
        const hn::RebindToSigned<D> integers;
        return hn::RebindMask(
            D(), hn::Gt(hn::Load(integers, table[position]), hn::Set(integers, (1 << step) - 1)));
    }

    /// The value at the vector's end, in all lanes.
    HWY_INLINE Vec last(Vec value) const {
        if constexpr (lanes == 1)
            return value;
        else
            return look_up(final, value);
    }

    HWY_INLINE Split<D> last(const Split<D>& value) const {
        return {last(value.re), last(value.im)};
    }

    /// Turns the states after each column into those before it, and moves `state` on.
    HWY_INLINE Vec advance(Vec& state, Vec after) const {
        const Vec before = shift(0, after, state);
        state = last(after);
        return before;
    }

    HWY_INLINE Split<D> advance(Split<D>& state, const Split<D>& after) const {
        return {advance(state.re, after.re), advance(state.im, after.im)};
    }

    /// Offsets of vectors. They are unsigned, and wrap around on the way down.
    const size_t first, stride, end;

private:
    enum { final = 4, position, rows };

    struct Tables {
        constexpr Tables() {
            for (int up = 0, top = lanes - 1; up < 2; ++up)
                for (int lane = 0; lane <= top; ++lane) {
                    for (int step = 0; step < final; ++step)
                        values[up][step][lane] = (lane + (up ? 16 - (1 << step) : 1 << step)) & top;
                    values[up][final][lane] = up ? top : 0;
                    values[up][position][lane] = up ? lane : top - lane;
                }
        }
        alignas(64) std::int32_t values[2][rows][lanes] = {};
    };
    static constexpr Tables tables{};

    HWY_INLINE Vec look_up(size_t row, Vec value) const {
        return hn::TableLookupLanes(value, hn::SetTableIndices(D(), table[row]));
    }

    const std::int32_t (*const table)[lanes];
};

/// The map x -> offset + slope x. A real recursion leaves the imaginary parts to the optimizer.
template <class D>
struct Affine {
    static HWY_INLINE Affine identity() { return {hn::Set(D(), 1.0f), zero(D())}; }

    static HWY_INLINE Affine load(const float* source) {
        return {hn::Load(D(), source), load_split(D(), source + hn::Lanes(D()))};
    }

    HWY_INLINE void store(float* target) const {
        hn::Store(slope, D(), target);
        store_split(offset, target + hn::Lanes(D()));
    }

    HWY_INLINE Split<D> operator()(const Split<D>& x) const {
        return add_scaled<D>(offset, slope, x);
    }

    HWY_INLINE Affine after(const Affine& earlier) const {
        return {hn::Mul(slope, earlier.slope), (*this)(earlier.offset)};
    }

    HWY_INLINE Affine shifted(const Walk<D>& walk, size_t step) const {
        const Affine none = identity();
        return {walk.shift(step, slope, none.slope),
                {walk.shift(step, offset.re, none.offset.re),
                 walk.shift(step, offset.im, none.offset.im)}};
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

    HWY_INLINE Riccati shifted(const Walk<D>& walk, size_t step) const {
        const Riccati none = identity();
        return {walk.shift(step, offset, none.offset), walk.shift(step, slope, none.slope),
                walk.shift(step, bend, none.bend)};
    }

    hn::Vec<D> offset, slope, bend;
};

/// Each lane's map, after those of the lanes before it.
template <size_t Step = 0, class D, class Map>
HWY_INLINE Map scan(const Walk<D>& walk, const Map& map) {
    if constexpr (Step == Walk<D>::steps)
        return map;
    else
        return scan<Step + 1>(walk, map.after(map.shifted(walk, Step)));
}

/// One coupled chain's part of the arrays.
template <class D>
struct ChainView {
    HWY_INLINE ChainView(const Chains& chains, size_t first, size_t member)
        : chain(chains.list[first + member]), index(first + member), start(index * chains.columns),
          width(chains.width), ratio(hn::Set(D(), chain.ratio)),
          memory(chains.scratch + member * Chains::scratch_arrays * chains.columns) {}

    HWY_INLINE hn::Vec<D> load(const float* array, size_t column) const {
        return hn::Load(D(), array + start + column);
    }

    /// Room for a map, and two more vectors.
    HWY_INLINE float* map(size_t column) const { return memory + Chains::scratch_arrays * column; }
    HWY_INLINE float* spare(size_t column) const { return map(column) + 3 * hn::Lanes(D()); }

    /// Puts 1 in the padding, as the slope of a map that passes its state on.
    HWY_INLINE hn::Vec<D> passing(hn::Vec<D> slope, size_t column) const {
        if (HWY_LIKELY(column + hn::Lanes(D()) <= width))
            return slope;
        return hn::IfThenElse(hn::FirstN(D(), width - column), slope, hn::Set(D(), 1.0f));
    }

    HWY_INLINE hn::Vec<D> unpadded(hn::Vec<D> value, size_t column) const {
        if (HWY_LIKELY(column + hn::Lanes(D()) <= width))
            return value;
        return hn::IfThenElseZero(hn::FirstN(D(), width - column), value);
    }

    const Chain& chain;
    const size_t index, start, width;
    const hn::Vec<D> ratio;
    float* const memory;
};

/// Calls step(view, member) for each coupled chain of the group from `first` on.
template <class D, class Step>
HWY_INLINE void for_each_member(const Chains& chains, size_t first, const Step& step) {
    const size_t count = std::min(chains.group, std::min(chains.end, chains.coupled) - first);
    for (size_t member = 0; member < count; ++member)
        step(ChainView<D>(chains, first, member), member);
}
