// SPDX-License-Identifier: GPL-3.0-or-later
// Transposing a complex matrix two rows at a time. A pair of neighbours is one load or store of 128
// bits, and two such vectors of pairs need only two shuffles within their blocks.

#if HWY_TARGET != HWY_SCALAR
/// The pairs at `source`, `source + step` and so on.
template <class D>
HWY_INLINE hn::Vec<D> load_pairs(D d, const Complex* source, size_t step) {
    if constexpr (hn::MaxLanes(D()) == 4) {
        return hn::LoadU(d, reinterpret_cast<const float*>(source));
    } else {
        const hn::Half<D> half;
        return hn::Combine(d, load_pairs(half, source + hn::Lanes(d) / 8 * step, step),
                           load_pairs(half, source, step));
    }
}

template <class D>
HWY_INLINE void store_pairs(D d, hn::Vec<D> pairs, Complex* target, std::ptrdiff_t step) {
    if constexpr (hn::MaxLanes(D()) == 4) {
        hn::StoreU(pairs, d, reinterpret_cast<float*>(target));
    } else {
        const hn::Half<D> half;
        store_pairs(half, hn::LowerHalf(half, pairs), target, step);
        const std::ptrdiff_t count = hn::Lanes(d) / 8;
        store_pairs(half, hn::UpperHalf(half, pairs), target + count * step, step);
    }
}

/// Transposes each block's 2 x 2 complex values.
HWY_INLINE void transpose_blocks(hn::Vec<Widest>& a, hn::Vec<Widest>& b) {
    const hn::Repartition<std::uint64_t, Widest> whole;
    const auto first = hn::BitCast(whole, a), second = hn::BitCast(whole, b);
    a = hn::BitCast(Widest(), hn::InterleaveLower(whole, first, second));
    b = hn::BitCast(Widest(), hn::InterleaveUpper(whole, first, second));
}
#endif

/// first[i] = pairs[i stride] and second[i] = pairs[i stride + 1]. The two may be one array, which
/// then receives the first.
HWY_INLINE void unzip(const Complex* pairs, size_t stride, size_t count, Complex* first,
                      Complex* second) {
#if HWY_TARGET != HWY_SCALAR
    const Widest d;
    const size_t step = hn::Lanes(d) / 2;
    if (count >= step) {
        for (size_t next = 0; next < count; next += step) {
            const size_t i = std::min(next, count - step);
            auto a = load_pairs(d, pairs + i * stride, 2 * stride);
            auto b = load_pairs(d, pairs + (i + 1) * stride, 2 * stride);
            transpose_blocks(a, b);
            hn::StoreU(b, d, reinterpret_cast<float*>(second + i));
            hn::StoreU(a, d, reinterpret_cast<float*>(first + i));
        }
        return;
    }
#endif
    for (size_t i = 0; i < count; ++i) {
        copy_value(pairs[i * stride + 1], second[i]);
        copy_value(pairs[i * stride], first[i]);
    }
}

/// The reverse of unzip().
HWY_INLINE void zip(const Complex* first, const Complex* second, std::ptrdiff_t count,
                    Complex* pairs, std::ptrdiff_t stride) {
#if HWY_TARGET != HWY_SCALAR
    const Widest d;
    const std::ptrdiff_t step = hn::Lanes(d) / 2;
    if (count >= step) {
        for (std::ptrdiff_t next = 0; next < count; next += step) {
            const std::ptrdiff_t i = std::min(next, count - step);
            auto a = hn::LoadU(d, reinterpret_cast<const float*>(first + i));
            auto b = hn::LoadU(d, reinterpret_cast<const float*>(second + i));
            transpose_blocks(a, b);
            store_pairs(d, a, pairs + i * stride, 2 * stride);
            store_pairs(d, b, pairs + (i + 1) * stride, 2 * stride);
        }
        return;
    }
#endif
    for (std::ptrdiff_t i = 0; i < count; ++i) {
        copy_value(first[i], pairs[i * stride]);
        copy_value(second[i], pairs[i * stride + 1]);
    }
}

/// target[c target_pitch + r] = source[r source_pitch + c] for each row r and column c.
void transpose(const Complex* source, size_t source_pitch, size_t rows, size_t columns,
               Complex* target, std::ptrdiff_t target_pitch) {
    const size_t shorter = std::min(rows, columns), longer = std::max(rows, columns);
    if (shorter == 1) {
        const std::ptrdiff_t from = rows > 1 ? source_pitch : 1, to = rows > 1 ? 1 : target_pitch;
        for (std::ptrdiff_t i = 0; i < static_cast<std::ptrdiff_t>(longer); ++i)
            copy_value(source[i * from], target[i * to]);
        return;
    }
    const size_t strip = longer * shorter > cached_values ? strip_length(shorter) : longer;
    for (size_t done = 0; done < longer; done += strip)
        for (size_t next = 0; next < shorter; next += 2) {
            const size_t pair = std::min(next, shorter - 2), count = std::min(strip, longer - done);
            const size_t row = rows > columns ? done : pair, column = rows > columns ? pair : done;
            const Complex* from = source + row * source_pitch + column;
            Complex* to = target + static_cast<std::ptrdiff_t>(column) * target_pitch + row;
            if (rows > columns)
                unzip(from, source_pitch, count, to, to + target_pitch);
            else
                zip(from, from + source_pitch, count, to, target_pitch);
        }
}
