// SPDX-License-Identifier: GPL-3.0-or-later
// Recursions along a chain. Each column maps the state before it to the state after it, and maps
// can be composed before any state is known. A tile is four vectors of columns, transposed so that
// each lane holds four neighbours. Their maps are composed within the lane, and then over 1, 2, 4
// ... lanes, after which each lane holds the map from the tile's start.

template <class D>
struct Tile {
    static constexpr size_t lanes = hn::MaxLanes(D()), columns = tile_vectors * lanes;

    /// vector(t) gives each of the four.
    template <class Vector>
    static HWY_INLINE Tile of(const Vector& vector) {
        return {{vector(0), vector(1), vector(2), vector(3)}};
    }

    static HWY_INLINE Tile load(const float* source) {
        return of([source](size_t t) GFDM_INLINED { return hn::Load(D(), source + t * lanes); });
    }

    HWY_INLINE void store(float* target) const {
        unrolled<tile_vectors>([&](size_t t)
                                   GFDM_INLINED { hn::Store(at[t], D(), target + t * lanes); });
    }

    /// From the columns' order to the tile's, or back. It works within blocks of four lanes, where
    /// every instruction set is quick, and leaves it to Walk to know which lane follows which.
    HWY_INLINE Tile transposed() const {
#if HWY_TARGET != HWY_SCALAR
        if constexpr (lanes > 1) {
            const D d;
            const hn::Repartition<std::uint64_t, D> pairs;
            const auto low = [&](size_t t) GFDM_INLINED {
                return hn::BitCast(pairs, hn::InterleaveLower(d, at[t], at[t + 1]));
            };
            const auto high = [&](size_t t) GFDM_INLINED {
                return hn::BitCast(pairs, hn::InterleaveUpper(d, at[t], at[t + 1]));
            };
            return {{hn::BitCast(d, hn::InterleaveLower(pairs, low(0), low(2))),
                     hn::BitCast(d, hn::InterleaveUpper(pairs, low(0), low(2))),
                     hn::BitCast(d, hn::InterleaveLower(pairs, high(0), high(2))),
                     hn::BitCast(d, hn::InterleaveUpper(pairs, high(0), high(2)))}};
        }
#endif
        return *this;
    }

    hn::Vec<D> at[tile_vectors];
};

template <class D>
struct ComplexTile {
    template <class Vector>
    static HWY_INLINE ComplexTile of(const Vector& vector) {
        const Split<D> a = vector(0), b = vector(1), c = vector(2), d = vector(3);
        return {{{a.re, b.re, c.re, d.re}}, {{a.im, b.im, c.im, d.im}}};
    }

    static HWY_INLINE ComplexTile load(const float* source) {
        return {Tile<D>::load(source), Tile<D>::load(source + Tile<D>::columns)};
    }

    HWY_INLINE void store(float* target) const {
        re.store(target);
        im.store(target + Tile<D>::columns);
    }

    HWY_INLINE ComplexTile transposed() const { return {re.transposed(), im.transposed()}; }
    HWY_INLINE Split<D> operator[](size_t t) const { return {re.at[t], im.at[t]}; }
    HWY_INLINE void set(size_t t, const Split<D>& value) {
        re.at[t] = value.re, im.at[t] = value.im;
    }

    Tile<D> re, im;
};

/// The way along a chain in one direction.
template <class D>
struct Walk {
    using Vec = hn::Vec<D>;
    static constexpr size_t lanes = hn::MaxLanes(D()), tile = Tile<D>::columns;
    static constexpr size_t max_steps = (lanes > 1) + (lanes > 2) + (lanes > 4) + (lanes > 8);

    HWY_INLINE Walk(const Chains& chains, const Chain& chain, bool backwards)
        : ascending(chain.ascending != backwards), steps(chain.steps),
          first(ascending ? 0 : chains.tiled - tile), stride(ascending ? tile : -tile),
          end(ascending ? chains.tiled : -tile), table(tables.sources[ascending]) {}

    /// Calls body(t, whether it is the first) for a tile's vectors in this direction.
    template <class Body>
    HWY_INLINE void in_order(const Body& body) const {
        if (ascending)
            unrolled<tile_vectors>([&](size_t t) GFDM_INLINED { body(t, t == 0); });
        else
            unrolled<tile_vectors>([&](size_t t)
                                       GFDM_INLINED { body(tile_vectors - 1 - t, t == 0); });
    }

    /// Each lane takes the value 2^step lanes before it, or `outside` if there is none.
    HWY_INLINE Vec shift(size_t step, Vec value, Vec outside) const {
        if constexpr (lanes == 1) {
            return outside;
        } else {
            const hn::RebindToSigned<D> integers;
            const auto inside = hn::BitCast(D(), hn::Load(integers, table[masks + step]));
            return hn::IfThenElse(hn::MaskFromVec(inside), look_up(step, value), outside);
        }
    }

    /// The value at the tile's end, in all lanes.
    HWY_INLINE Vec last(Vec value) const {
        if constexpr (lanes == 1)
            return value;
        else
            return look_up(ends, value);
    }

    HWY_INLINE Split<D> last(const Split<D>& value) const {
        return {last(value.re), last(value.im)};
    }

    /// Turns the states after each lane into those before it, and moves `state` past the tile.
    HWY_INLINE Vec advance(Vec& state, Vec after) const {
        const Vec before = shift(0, after, state);
        state = last(after);
        return before;
    }

    HWY_INLINE Split<D> advance(Split<D>& state, const Split<D>& after) const {
        return {advance(state.re, after.re), advance(state.im, after.im)};
    }

    /// Each lane's map, after those of the lanes before it.
    template <size_t Step = 0, class Map>
    HWY_INLINE Map scan(const Map& map) const {
        if constexpr (Step < max_steps)
            if (Step < steps)
                return scan<Step + 1>(map.after(map.shifted(*this, Step)));
        return map;
    }

    const bool ascending;
    const size_t steps;
    /// The first columns of tiles. They are unsigned, and wrap around on the way down.
    const size_t first, stride, end;

private:
    enum { ends = 4, masks, rows = masks + 4 };

    struct Tables {
        static constexpr int lane_at(int place, bool up) {
            constexpr int blocks = lanes < 4 ? 1 : lanes / 4;
            place = up ? place : static_cast<int>(lanes) - 1 - place;
            return place % blocks * 4 + place / blocks;
        }

        constexpr Tables() {
            for (int up = 0; up < 2; ++up)
                for (int place = 0; place < static_cast<int>(lanes); ++place) {
                    const int lane = lane_at(place, up);
                    sources[up][ends][lane] = lane_at(lanes - 1, up);
                    for (int step = 0; place >= 1 << step; ++step) {
                        sources[up][step][lane] = lane_at(place - (1 << step), up);
                        sources[up][masks + step][lane] = -1;
                    }
                }
        }

        alignas(64) std::int32_t sources[2][rows][lanes] = {};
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

    /// The scanned maps of a tile, whose columns have the maps map_of(t).
    template <class MapOf>
    static HWY_INLINE Affine of_tile(const Walk<D>& walk, const MapOf& map_of) {
        Affine map = identity();
        walk.in_order([&](size_t t, bool first)
                          GFDM_INLINED { map = first ? map_of(t) : map_of(t).after(map); });
        return walk.scan(map);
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

/// One coupled chain's part of the arrays.
template <class D>
struct ChainView {
    HWY_INLINE ChainView(const Chains& chains, const Factors& factors, size_t first, size_t member)
        : chain(chains.list[first + member]), index(first + member),
          ratio(hn::Set(D(), chain.ratio)), variances(factors.tiled_variance),
          coupled(factors.coupled + index * Factors::fields * chains.tiled),
          memory(chains.scratch + member * Chains::scratch_arrays * chains.tiled) {}

    HWY_INLINE float* field(Factors::Field name, size_t tile) const {
        return coupled + Factors::fields * tile + name * Tile<D>::columns;
    }

    HWY_INLINE hn::Vec<D> load(Factors::Field name, size_t tile, size_t t) const {
        return hn::Load(D(), field(name, tile) + t * hn::Lanes(D()));
    }

    HWY_INLINE hn::Vec<D> variance(size_t tile, size_t t) const {
        return hn::Load(D(), variances + tile + t * hn::Lanes(D()));
    }

    HWY_INLINE hn::Vec<D> ratio_at(hn::Vec<D> variance) const {
        const auto padding = hn::Eq(variance, hn::Set(D(), padding_variance));
        return hn::IfThenElse(padding, hn::Set(D(), -1.0f), ratio);
    }

    /// Room for a map, and for two complex tiles.
    HWY_INLINE float* map(size_t tile) const { return memory + Chains::scratch_arrays * tile; }
    HWY_INLINE float* spare(size_t tile, size_t which) const {
        return map(tile) + (1 + 2 * which) * Tile<D>::columns;
    }

    const Chain& chain;
    const size_t index;
    const hn::Vec<D> ratio;
    const float* const variances;
    float *const coupled, *const memory;
};

/// Takes the coupled chains a group at a time, and the group through one step after another. Each
/// is step(view, state), with a State for each chain to hand on.
template <class D, class State, class... Steps>
HWY_INLINE void run_coupled(const Chains& chains, const Factors& factors, const Steps&... steps) {
    const size_t end = std::min(chains.end, chains.coupled);
    State states[Chains::max_group];
    for (size_t first = chains.begin; first < end; first += chains.group) {
        const size_t count = std::min(chains.group, end - first);
        const auto take = [&](const auto& step) GFDM_INLINED {
            for (size_t member = 0; member < count; ++member)
                step(ChainView<D>(chains, factors, first, member), states[member]);
        };
        (take(steps), ...);
    }
}
