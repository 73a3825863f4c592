// SPDX-License-Identifier: GPL-3.0-or-later
// Between the columns' order and the lanes'. Each lane's next four floats are one load or store of
// 128 bits, so that all shuffles stay within blocks of four lanes, where every processor is quick.

/// Four vectors: the same four floats of each lane's stretch.
template <class D>
struct Quad {
    /// Lane l takes its floats from `source + l step`.
    static HWY_INLINE Quad load(const float* source, size_t step) {
        const auto vector = [&](size_t t) GFDM_INLINED {
            if constexpr (lanes == 1)
                return hn::LoadU(D(), source + t);
            else
                return load_blocks(D(), source + t * step, 4 * step);
        };
        return Quad{{vector(0), vector(1), vector(2), vector(3)}}.transposed();
    }

    HWY_INLINE void store(float* target, size_t step) const {
        const Quad blocks = transposed();
        unrolled<4>([&](size_t t) GFDM_INLINED {
            if constexpr (lanes == 1)
                hn::StoreU(blocks.at[t], D(), target + t);
            else
                store_blocks(D(), blocks.at[t], target + t * step, 4 * step);
        });
    }

    /// Within each block of four lanes.
    HWY_INLINE Quad transposed() const {
#if HWY_TARGET != HWY_SCALAR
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
#else
        return *this;
#endif
    }

    hn::Vec<D> at[4];

private:
    static constexpr size_t lanes = hn::MaxLanes(D());

    template <class Part>
    static HWY_INLINE hn::Vec<Part> load_blocks(Part d, const float* source, size_t step) {
#if HWY_TARGET != HWY_SCALAR
        if constexpr (hn::MaxLanes(Part()) > 4) {
            const hn::Half<Part> half;
            return hn::Combine(d, load_blocks(half, source + hn::Lanes(d) / 8 * step, step),
                               load_blocks(half, source, step));
        }
#endif
        static_cast<void>(step);
        return hn::LoadU(d, source);
    }

    template <class Part>
    static HWY_INLINE void store_blocks(Part d, hn::Vec<Part> blocks, float* target, size_t step) {
#if HWY_TARGET != HWY_SCALAR
        if constexpr (hn::MaxLanes(Part()) > 4) {
            const hn::Half<Part> half;
            store_blocks(half, hn::LowerHalf(half, blocks), target, step);
            return store_blocks(half, hn::UpperHalf(half, blocks), target + hn::Lanes(d) / 8 * step,
                                step);
        }
#endif
        static_cast<void>(step);
        hn::StoreU(blocks, d, target);
    }
};

template <class D>
void to_lanes(const Chains& chains, const float* by_column, float padding, float* by_lane) {
    if (chains.coupled == 0)
        return;
    const D d;
    const size_t lanes = hn::Lanes(d), width = chains.width, depth = chains.padded / lanes;
    if (width < chains.padded) {
        float* whole = chains.spare(0);
        for (size_t at = 0; at < depth * lanes; at += lanes) {
            auto values = hn::Set(d, padding);
            if (at < width)
                values = hn::IfThenElse(hn::FirstN(d, std::min(width - at, lanes)),
                                        hn::Load(d, by_column + at), values);
            hn::Store(values, d, whole + at);
        }
        by_column = whole;
    }
    for (size_t next = 0; next < depth; next += 4) {
        const auto quad = Quad<D>::load(by_column + next, depth);
        unrolled<4>([&](size_t t)
                        GFDM_INLINED { hn::Store(quad.at[t], D(), by_lane + (next + t) * lanes); });
    }
}

template <class D>
HWY_INLINE void to_columns(const float* by_lane, size_t padded, float* by_column) {
    const size_t lanes = hn::Lanes(D()), depth = padded / lanes;
    for (size_t next = 0; next < depth; next += 4) {
        const auto vector = [&](size_t t) GFDM_INLINED {
            return hn::Load(D(), by_lane + (next + t) * lanes);
        };
        Quad<D>{{vector(0), vector(1), vector(2), vector(3)}}.store(by_column + next, depth);
    }
}

/// Calls use(at, values) for each vector of a row of complex values, in the lanes' order.
template <class D, class Use>
HWY_INLINE void read_by_lane(const Complex* row, size_t padded, const Use& use) {
    const size_t lanes = hn::Lanes(D()), step = 2 * padded / lanes;
    const float* source = reinterpret_cast<const float*>(row);
    const auto use_both = [&](size_t at, const Quad<D>& quad) GFDM_INLINED {
        use(at, Split<D>{quad.at[0], quad.at[1]});
        use(at + lanes, Split<D>{quad.at[2], quad.at[3]});
    };
#if HWY_TARGET == HWY_AVX3
    // With so many lanes, half as many loads are worth one more shuffle.
    for (size_t at = 0; at < padded; at += 4 * lanes, source += 8) {
        Quad<D> first, second;
        unrolled<4>([&](size_t t) GFDM_INLINED {
            const auto two = [&](size_t lane) GFDM_INLINED {
                const hn::Half<D> half;
                return hn::Combine(D(), hn::LoadU(half, source + (lane + 4) * step),
                                   hn::LoadU(half, source + lane * step));
            };
            const __m512 low = two(t).raw, high = two(t + 8).raw;
            first.at[t].raw = _mm512_maskz_shuffle_f32x4(0xFFFF, low, high, 0x88);
            second.at[t].raw = _mm512_maskz_shuffle_f32x4(0xFFFF, low, high, 0xDD);
        });
        use_both(at, first.transposed());
        use_both(at + 2 * lanes, second.transposed());
    }
#else
    for (size_t at = 0; at < padded; at += 2 * lanes, source += 4)
        use_both(at, Quad<D>::load(source, step));
#endif
}

/// The reverse, with the values from make(at).
template <class D, class Make>
HWY_INLINE void write_by_lane(Complex* row, size_t padded, const Make& make) {
    const size_t lanes = hn::Lanes(D()), step = 2 * padded / lanes;
    float* target = reinterpret_cast<float*>(row);
    const auto make_both = [&](size_t at) GFDM_INLINED {
        const Split<D> first = make(at), second = make(at + lanes);
        return Quad<D>{{first.re, first.im, second.re, second.im}};
    };
#if HWY_TARGET == HWY_AVX3
    for (size_t at = 0; at < padded; at += 4 * lanes, target += 8) {
        const auto first = make_both(at).transposed();
        const auto second = make_both(at + 2 * lanes).transposed();
        unrolled<8>([&](size_t part) GFDM_INLINED {
            const hn::Half<D> half;
            const size_t t = part / 2, lane = t + 8 * (part % 2);
            const auto order = part % 2 ? _mm512_setr_epi64(4, 5, 12, 13, 6, 7, 14, 15)
                                        : _mm512_setr_epi64(0, 1, 8, 9, 2, 3, 10, 11);
            const hn::Vec<D> two{_mm512_castpd_ps(_mm512_permutex2var_pd(
                _mm512_castps_pd(first.at[t].raw), order, _mm512_castps_pd(second.at[t].raw)))};
            hn::StoreU(hn::LowerHalf(half, two), half, target + lane * step);
            hn::StoreU(hn::UpperHalf(half, two), half, target + (lane + 4) * step);
        });
    }
#else
    for (size_t at = 0; at < padded; at += 2 * lanes, target += 4)
        make_both(at).store(target, step);
#endif
}

// A chain without overlap needs no order of its lanes, and takes the one that is quickest to split
// complex values into. mixed() leads there from the columns' order, and back.
#if HWY_TARGET == HWY_AVX2
HWY_INLINE hn::Vec<Widest> mixed(hn::Vec<Widest> values) {
    return {_mm256_castpd_ps(_mm256_permute4x64_pd(_mm256_castps_pd(values.raw), 0xD8))};
}

HWY_INLINE Split<Widest> load_mixed(Widest d, const Complex* source) {
    const float* floats = reinterpret_cast<const float*>(source);
    const __m256 low = hn::LoadU(d, floats).raw, high = hn::LoadU(d, floats + 8).raw;
    return {{_mm256_shuffle_ps(low, high, 0x88)}, {_mm256_shuffle_ps(low, high, 0xDD)}};
}

HWY_INLINE void store_mixed(const Split<Widest>& value, Complex* target) {
    const Widest d;
    hn::StoreU(hn::InterleaveLower(d, value.re, value.im), d, reinterpret_cast<float*>(target));
    hn::StoreU(hn::InterleaveUpper(d, value.re, value.im), d, reinterpret_cast<float*>(target + 4));
}
#else
HWY_INLINE hn::Vec<Widest> mixed(hn::Vec<Widest> values) {
    return values;
}

HWY_INLINE Split<Widest> load_mixed(Widest d, const Complex* source) {
    return load_interleaved(d, source);
}

HWY_INLINE void store_mixed(const Split<Widest>& value, Complex* target) {
    store_interleaved(value, target);
}
#endif
