// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/aligned.h"
#include "core/fft.h"

#include <optional>

namespace gfdm_lmmse {

/// The unnormalized DFT of each column of a matrix that is stored row by row, at any alignment.
///
/// SIMD lanes run over the columns, so a short transform is quick at any length. FFTW, which is
/// slow at prime lengths above 13, takes only the long ones.
class ColumnDft {
public:
    /// The pitches are the distances between rows.
    struct Shape {
        std::size_t length, columns, input_pitch, output_pitch;
    };

    /// Optional factors for each value of the input, or else of the output, at the same pitch.
    struct Weights {
        const Complex *before, *after;
    };

    ColumnDft(const Shape& shape, Fft::Direction direction);

    /// The arrays must not overlap. Nothing beyond the columns is read or written.
    void operator()(const Complex* input, Complex* output, const Weights& weights = {});

    /// The product of a length's prime factors above 13, for which FFTW has no quick algorithm.
    static std::size_t rough_part(std::size_t length);
    /// Whether FFTW takes this shape.
    static bool suits_fftw(const Shape& shape);

private:
    void by_fftw(const Complex* input, Complex* output, const Weights& weights);

    Shape shape_;
    void (*kernel_)(const Shape&, const float*, const Complex*, Complex*, const Weights&);
    void (*multiply_)(const Complex*, const Complex*, Complex*, std::size_t);
    std::vector<float> roots_;
    std::optional<Fft> fftw_;
    AlignedVector<Complex> source_, target_;
};

} // namespace gfdm_lmmse
