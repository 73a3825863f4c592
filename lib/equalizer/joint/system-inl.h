// SPDX-License-Identifier: GPL-3.0-or-later
// The normal equations of a Lattice and a channel, row by row, as a Ring asks for them.

template <class D>
HWY_INLINE hn::Vec<D> load_floats(D d, const float* source) {
    if constexpr (std::is_same_v<Real<D>, float>)
        return hn::LoadU(d, source);
    else
        return hn::PromoteTo(d, hn::LoadU(hn::Rebind<float, D>(), source));
}

template <class D>
HWY_INLINE void store_floats(D d, hn::Vec<D> value, float* target) {
    const hn::Rebind<float, D> floats;
    if constexpr (std::is_same_v<Real<D>, float>)
        hn::StoreU(value, d, target);
    else
        hn::StoreU(hn::DemoteTo(floats, value), floats, target);
}

template <class D>
HWY_INLINE Split<D> load_bins(D d, const Bins& bins, const Lattice::Slot& slot) {
    const Complex* source = (slot.staged ? bins.staged : bins.all) + slot.bin;
    // There are too many arrays for the processor to follow them all by itself.
    __builtin_prefetch(source + 2 * max_lanes);
    __builtin_prefetch(source + 2 * max_lanes + 8);
    if constexpr (std::is_same_v<Real<D>, float>) {
        return load_interleaved(d, source);
    } else {
        const auto value = load_interleaved(hn::Rebind<float, D>(), source);
        return {hn::PromoteTo(d, value.re), hn::PromoteTo(d, value.im)};
    }
}

template <class D>
HWY_INLINE void store_values(const Split<D>& value, Complex* target) {
    if constexpr (std::is_same_v<Real<D>, float>) {
        store_interleaved(value, target);
    } else {
        const hn::Rebind<float, D> floats;
        store_interleaved<hn::Rebind<float, D>>(
            {hn::DemoteTo(floats, value.re), hn::DemoteTo(floats, value.im)}, target);
    }
}

/// One group of systems with T streams and C shared unknowns for each. Both may be 0 for any
/// number. An unknown's index is component * T + stream.
template <class D, size_t T, size_t C>
class System {
public:
    static constexpr size_t N = T * C;

    HWY_INLINE System(const JointProblem& problem, const JointMemory& memory, size_t group,
                      const Bins* spectra, Complex* solution)
        : problem_(problem), lattice_(*problem.lattice), spectra_(spectra), solution_(solution),
          streams_{problem.streams}, shared_{lattice_.shared}, group_(group),
          slots_(lattice_.slots.data()),
          first_slot_(&lattice_.first_slot[2 * group * lattice_.rows]),
          weights_(lattice_.weights.data()),
          inner_records_{factors(problem, memory, group).at(memory.inner_records)},
          inner_notes_{scratch(problem).at(memory.inner_notes)},
          sums_{scratch(problem).at(memory.sums)} {}

    static HWY_INLINE Vectors<D> scratch(const JointProblem& problem) {
        return {static_cast<Real<D>*>(problem.scratch)};
    }

    static HWY_INLINE Vectors<D> factors(const JointProblem& problem, const JointMemory& memory,
                                         size_t group) {
        return {Vectors<D>{static_cast<Real<D>*>(problem.factors)}.at(group * memory.group_size)};
    }

    struct Precision {
        HWY_INLINE hn::Vec<D> operator()(size_t unknown) const {
            return load_floats(D(), first + (streams == 1 ? 0 : unknown % streams) * lanes());
        }
        const float* first;
        Size<T> streams;
    };

    HWY_INLINE Precision precision(size_t row, size_t first_lane) const {
        return {problem_.precisions + row * streams_ * lanes() + first_lane, streams_};
    }

    template <class Front>
    HWY_INLINE void add_matrix(size_t row, Front& front, Vectors<D> spare) const {
        add_grams(2 * row, Size<2 * C>{2 * shared_}, front, spare);
        if constexpr (N == 0) {
            allow_interrupt();
            if (lattice_.on_symbols)
                add_inner_matrix(row, front, spare);
        }
    }

    template <class Vector>
    HWY_INLINE void add_vector(size_t row, Vector& values, Vectors<D> spare) const {
        add_matches(2 * row, Size<2 * C>{2 * shared_}, values, spare);
        if constexpr (N == 0)
            if (lattice_.on_symbols)
                add_inner_vector(row, values, spare);
    }

    /// Returns what the inner unknowns add to the growth of rounding errors.
    template <class Matrix, class Gains>
    HWY_INLINE hn::Vec<D> take_errors(size_t row, const Matrix& inverse, const Gains& gains,
                                      Vectors<D> spare) const {
        const D d;
        if constexpr (N == 0)
            if (lattice_.on_symbols)
                return take_symbol_errors(row, inverse, gains, spare);
        const float* counted = &lattice_.counted[group_ * shared_ * lanes()];
        for (size_t stream = 0; stream < streams_; ++stream) {
            Split<D> sum = group_ == 0 ? zero(d) : sums_[row * streams_ + stream];
            for (size_t component = 0; component < shared_; ++component) {
                const size_t i = component * streams_ + stream;
                sum = add_scaled<D>(sum, load_floats(d, counted + component * lanes()),
                                    {gains[i].re, inverse(i, i).re});
            }
            sums_.set(row * streams_ + stream, sum);
        }
        return hn::Zero(d);
    }

    template <class Vector>
    HWY_INLINE void take_solution(size_t row, const Vector& values, Vectors<D> spare) const {
        if constexpr (N == 0)
            if (lattice_.on_symbols)
                return take_symbols(row, values, spare);
        Complex* target = solution_ + (group_ * lattice_.rows + row) * block() * lanes();
        for (size_t component = 0; component < shared_; ++component)
            for (size_t stream = 0; stream < streams_; ++stream, target += lanes()) {
                const Split<D> value =
                    unbiased(row * streams_ + stream, values[component * streams_ + stream]);
                store_values(component == 0 ? value : conjugate(value), target);
            }
    }

private:
    static HWY_INLINE size_t lanes() { return hn::Lanes(D()); }
    HWY_INLINE size_t block() const { return shared_ * streams_; }

    HWY_INLINE Split<D> unbiased(size_t output, const Split<D>& value) const {
        return scale<D>(load_floats(D(), problem_.scales + output * lanes()), value);
    }

    HWY_INLINE Split<D> weight(const Lattice::Slot& slot, size_t component) const {
        const float* source = weights_ + slot.weights + 2 * component * lanes();
        return {load_floats(D(), source), load_floats(D(), source + lanes())};
    }

    /// Adds conj(w) (H^H H / noise) w' for each bin and each pair of its weights.
    template <class Count, class Front>
    HWY_INLINE void add_grams(size_t range, Count components, Front& front,
                              Vectors<D> spare) const {
        const D d;
        Square<D, T> gram(spare, streams_);
        Local<D, T> response(spare, streams_);
        for (size_t index = first_slot_[range]; index < first_slot_[range + 1]; ++index) {
            const Lattice::Slot slot = slots_[index];
            for_pairs([&](size_t s, size_t t) GFDM_INLINED { gram.set(s, t, zero(d)); });
            for (size_t antenna = 0; antenna < problem_.antennas; ++antenna) {
                const auto strength = hn::Set(d, problem_.weights[antenna]);
                for (size_t t = 0; t < streams_; ++t)
                    response.set(t, load_bins(d, problem_.responses[antenna][t], slot));
                for_pairs([&](size_t s, size_t t) GFDM_INLINED {
                    const Split<D> sum =
                        add_conj_product(gram(s, t), scale<D>(strength, response[s]), response[t]);
                    gram.set(s, t, {sum.re, s == t ? hn::Zero(d) : sum.im});
                });
            }
            if (C != 1 && slot.conjugate)
                for_pairs([&](size_t s, size_t t)
                              GFDM_INLINED { gram.set(s, t, conjugate(gram(s, t))); });

            loop<N>(0, components, [&](size_t y) GFDM_INLINED {
                const Split<D> right = weight(slot, y);
                const size_t j = y * streams_;
                loop<N>(0, y, [&](size_t x) GFDM_INLINED {
                    const Split<D> product = conj_times(weight(slot, x), right);
                    const size_t i = x * streams_;
                    for_pairs([&](size_t s, size_t t) GFDM_INLINED {
                        const Split<D> entry = gram(s, t), sum = front(i + s, j + t);
                        if (s == t)
                            return front.set(i + s, j + t, add_scaled<D>(sum, entry.re, product));
                        front.set(i + s, j + t, add_product(sum, entry, product));
                        front.set(i + t, j + s,
                                  add_conj_product(front(i + t, j + s), entry, product));
                    });
                });
                const auto power = add_norm<D>(hn::Zero(d), right);
                for_pairs([&](size_t s, size_t t) GFDM_INLINED {
                    front.set(j + s, j + t, add_scaled<D>(front(j + s, j + t), power, gram(s, t)));
                });
            });
        }
    }

    /// Adds conj(w) H^H Y / noise for each bin and each of its weights.
    template <class Count, class Vector>
    HWY_INLINE void add_matches(size_t range, Count components, Vector& values,
                                Vectors<D> spare) const {
        const D d;
        Local<D, T> matched(spare, streams_);
        for (size_t index = first_slot_[range]; index < first_slot_[range + 1]; ++index) {
            const Lattice::Slot slot = slots_[index];
            for (size_t t = 0; t < streams_; ++t)
                matched.set(t, zero(d));
            for (size_t antenna = 0; antenna < problem_.antennas; ++antenna) {
                const Split<D> bins = scale<D>(hn::Set(d, problem_.weights[antenna]),
                                               load_bins(d, spectra_[antenna], slot));
                loop<N>(0, streams_, [&](size_t t) GFDM_INLINED {
                    const Split<D> response = load_bins(d, problem_.responses[antenna][t], slot);
                    matched.set(t, add_conj_product(matched[t], response, bins));
                });
            }
            if (C != 1 && slot.conjugate)
                for (size_t t = 0; t < streams_; ++t)
                    matched.set(t, conjugate(matched[t]));
            loop<N>(0, components, [&](size_t x) GFDM_INLINED {
                for (size_t t = 0, i = x * streams_; t < streams_; ++t, ++i)
                    values.set(i, add_conj_product(values[i], weight(slot, x), matched[t]));
            });
        }
    }

    template <class Body>
    HWY_INLINE void for_pairs(const Body& body) const {
        loop<N>(0, streams_, [&](size_t t) GFDM_INLINED {
            loop<N>(0, t + 1, [&](size_t s) GFDM_INLINED { body(s, t); });
        });
    }

    // With empty subsymbols a node also has bins of its own. Its inner unknowns appear only in
    // those, and are eliminated before the ring sees the node.

    HWY_INLINE Elimination<D, 0> inner_of(size_t row) const {
        const size_t inner = lattice_.inner * streams_, all = inner + block();
        return {{inner}, all, {inner_records_.at(row * record_size(inner, all))}};
    }

    HWY_INLINE Vectors<D> notes_of(size_t row) const {
        return {inner_notes_.at(2 * row * lattice_.inner * streams_)};
    }

    HWY_INLINE Split<D> basis(size_t subsymbol, size_t component) const {
        const ComplexDouble value = lattice_.basis[subsymbol * lattice_.outputs + component];
        return {hn::Set(D(), value.real()), hn::Set(D(), value.imag())};
    }

    template <class Front>
    void add_inner_matrix(size_t row, Front& front, Vectors<D> spare) const {
        const Elimination<D, 0> inner = inner_of(row);
        Square<D, 0> node(spare, inner.width);
        for (size_t j = 0; j < inner.width; ++j)
            for (size_t i = 0; i <= j; ++i)
                node.set(i, j, zero(D()));
        add_grams(2 * row + 1, lattice_.outputs, node, spare);
        for (size_t j = 0; j < inner.pivots; ++j)
            hn::Store(node(j, j).re, D(), notes_of(row).at(2 * j + 1));
        inner.factor(node, precision(row, 0), notes_of(row), spare);
        for (size_t j = 0; j < block(); ++j)
            for (size_t i = 0; i <= j; ++i)
                front.set(i, j, add(front(i, j), node(inner.pivots + i, inner.pivots + j)));
    }

    template <class Vector>
    void add_inner_vector(size_t row, Vector& values, Vectors<D> spare) const {
        const Elimination<D, 0> inner = inner_of(row);
        const Vectors<D> node = spare.take(inner.width);
        for (size_t i = 0; i < inner.width; ++i)
            node.set(i, zero(D()));
        add_matches(2 * row + 1, lattice_.outputs, node, spare);
        inner.forward(node, notes_of(row));
        for (size_t i = 0; i < block(); ++i)
            values.set(i, add(values[i], node[inner.pivots + i]));
    }

    template <class Vector>
    void take_symbols(size_t row, const Vector& values, Vectors<D> spare) const {
        const Elimination<D, 0> inner = inner_of(row);
        const Vectors<D> node = spare.take(inner.width);
        for (size_t i = 0; i < block(); ++i)
            node.set(inner.pivots + i, values[i]);
        inner.back(notes_of(row), node);
        Complex* target = solution_ + row * inner.width * lanes();
        for (size_t m = 0; m < lattice_.outputs; ++m)
            for (size_t stream = 0; stream < streams_; ++stream, target += lanes()) {
                Split<D> symbol = zero(D());
                for (size_t x = 0; x < lattice_.outputs; ++x)
                    symbol = add_product(symbol, basis(m, x), node[x * streams_ + stream]);
                store_values(unbiased((row * lattice_.outputs + m) * streams_ + stream, symbol),
                             target);
            }
    }

    template <class Matrix, class Gains>
    hn::Vec<D> take_symbol_errors(size_t row, const Matrix& shared, const Gains& shared_gains,
                                  Vectors<D> spare) const {
        const D d;
        const Elimination<D, 0> inner = inner_of(row);
        Square<D, 0> inverse(spare, inner.width);
        const Vectors<D> gains = spare.take(inner.width);
        for (size_t j = 0; j < block(); ++j) {
            gains.set(inner.pivots + j, shared_gains[j]);
            for (size_t i = 0; i < block(); ++i)
                inverse.set(inner.pivots + i, inner.pivots + j, shared(i, j));
        }
        inner.invert(inverse, precision(row, 0), notes_of(row), gains, spare);

        // A symbol's error is b inverse b^H for its row b of the basis. The gains' matrix is
        // I - p inverse, which has the same entries but for the diagonal.
        for (size_t m = 0; m < lattice_.outputs; ++m)
            for (size_t stream = 0; stream < streams_; ++stream) {
                Split<D> sum = zero(d);
                auto cross = hn::Zero(d);
                for (size_t y = 0, j = stream; y < lattice_.outputs; ++y, j += streams_) {
                    Split<D> above = zero(d);
                    for (size_t x = 0; x < y; ++x)
                        above = add_product(above, basis(m, x), inverse(x * streams_ + stream, j));
                    cross = hn::Add(cross, conj_times(basis(m, y), above).re);
                    sum = add_scaled<D>(sum, add_norm<D>(hn::Zero(d), basis(m, y)),
                                        {gains[j].re, inverse(j, j).re});
                }
                sums_.set((row * lattice_.outputs + m) * streams_ + stream,
                          add_scaled<D>(sum, hn::Add(cross, cross),
                                        {hn::Neg(precision(row, 0)(stream)), hn::Set(d, 1)}));
            }

        auto growth = hn::Zero(d);
        for (size_t i = 0; i < inner.pivots; ++i) {
            const auto factor = hn::Mul(notes_of(row)[i].im, inverse(i, i).re);
            growth = hn::MulAdd(factor, factor, growth);
        }
        return growth;
    }

    const JointProblem& problem_;
    const Lattice& lattice_;
    const Bins* const spectra_;
    Complex* const solution_;
    const Size<T> streams_;
    const Size<C> shared_;
    const size_t group_;
    const Lattice::Slot* const slots_;
    const std::uint32_t* const first_slot_;
    const float* const weights_;
    const Vectors<D> inner_records_, inner_notes_, sums_;
};
