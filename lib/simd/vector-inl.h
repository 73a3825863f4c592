// SPDX-License-Identifier: GPL-3.0-or-later
// Plain loops over arrays of any length and alignment.

/// The sum of |value|^2. It is not finite if any value is not.
float energy(const Complex* values, size_t count) {
    const Widest d;
    const size_t lanes = hn::Lanes(d), floats = 2 * count;
    const float* data = reinterpret_cast<const float*>(values);
    // Four sums hide the latency of the additions.
    hn::Vec<Widest> sums[4] = {hn::Zero(d), hn::Zero(d), hn::Zero(d), hn::Zero(d)};
    size_t index = 0;
    const auto take = [&](hn::Vec<Widest>& sum) HWY_ATTR {
        const auto value = hn::LoadU(d, data + index);
        sum = hn::MulAdd(value, value, sum);
        index += lanes;
    };
    while (index + 4 * lanes <= floats) {
        take(sums[0]);
        take(sums[1]);
        take(sums[2]);
        take(sums[3]);
    }
    while (index + lanes <= floats)
        take(sums[0]);
    float total = sum_lanes(d, hn::Add(hn::Add(sums[0], sums[1]), hn::Add(sums[2], sums[3])));
    for (; index < floats; ++index)
        total += data[index] * data[index];
    return total;
}

void multiply(const Complex* left, const Complex* right, Complex* product, size_t count) {
    for_each_vector(count, [&](auto d, size_t i) HWY_ATTR {
        store_interleaved(times(load_interleaved(d, left + i), load_interleaved(d, right + i)),
                          product + i);
    });
}

/// sum += matrix^H vector, for a matrix stored row by row.
void adjoint_product(const Complex* matrix, size_t rows, size_t columns, const Complex* vector,
                     Complex* sum) {
    // A few rows at a time: the matrix is read in order, and `sum` is written less often.
    constexpr size_t band = 8;
    for (size_t first = 0; first < rows; first += band)
        for_each_vector(columns, [&](auto d, size_t column) HWY_ATTR {
            auto total = load_interleaved(d, sum + column);
            for (size_t row = first; row < std::min(first + band, rows); ++row)
                total = add(total, conj_times(load_interleaved(d, matrix + row * columns + column),
                                              broadcast(d, vector[row])));
            store_interleaved(total, sum + column);
        });
}

/// Divides powers. Rounding may have taken them below zero: a denominator counts as at least 1e-18.
void divide(const float* numerators, const float* denominators, float* quotients, size_t count) {
    for_each_vector(count, [&](auto d, size_t i) HWY_ATTR {
        const auto inverse =
            reciprocal(d, hn::Max(hn::LoadU(d, denominators + i), hn::Set(d, 1e-18f)));
        hn::StoreU(hn::Mul(hn::Max(hn::LoadU(d, numerators + i), hn::Zero(d)), inverse), d,
                   quotients + i);
    });
}
