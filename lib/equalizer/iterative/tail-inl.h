// SPDX-License-Identifier: GPL-3.0-or-later
// TailEffects' arithmetic. With the pulse as C + D, where C has the reach 1, the errors change by
//     -diag(X H X)          X = (C^H P C + V^-1)^-1          H = C^H P D + D^H P C
// X is the inverse of a tridiagonal matrix, so X[j][i] = X[j][k] X[k][i] / X[k][k] for any k
// between i and j. On a ring that holds once X has died out.

/// A part that changes no error by more than this share is the last: the rest is far less.
constexpr double negligible_share = 4e-4;
/// The subcarriers over which a recursion forgets where on the ring it began.
constexpr size_t run_up = 48;
constexpr double empty_precision = 1e100;

template <bool Real>
class Tail {
public:
    HWY_INLINE explicit Tail(const TailEffects::Group& group) : group_(group), n_(group.size) {}

    HWY_INLINE bool run() {
        gather_snr(group_.snr, group_.subsymbols, group_.subcarriers,
                   group_.first_subcarrier + group_.subcarriers - 1, n_ + 1, snr_.data);
        std::copy_n(snr_.from(1).data, n_ * lanes, snr_.from(n_ + 1).data);
        invert();
        for (size_t part = 0; part < group_.parts; ++part) {
            pair_up(std::ptrdiff_t{1} << part);
            if (add_changes(group_.changes + part * n_) && part >= 2)
                return true;
        }
        return false;
    }

private:
    using Array = Values<Real>;
    using Reals = Values<true>;
    using Vector = hn::Vec<Doubles>;

    static HWY_INLINE Vector all(double value) { return hn::Set(Doubles(), value); }
    static HWY_INLINE Vector norm(const Value& a) { return add_norm<Doubles>(all(0), a); }
    static HWY_INLINE Value real(Vector value) { return {value, all(0)}; }

    HWY_INLINE double* array(size_t index) const {
        return group_.work + index * (2 * n_ + 1) * Array::step;
    }

    HWY_INLINE Value tap(std::ptrdiff_t index) const {
        return Array{const_cast<double*>(group_.pulse)}[index + (1 << group_.parts) + 1];
    }

    /// Finds X's diagonal and the ratios of its neighbouring entries, by eliminating from each
    /// side.
    HWY_INLINE void invert() const {
        const Reals &own = starts_, &from_below = ends_, &from_above = sums_;
        const Value below = tap(-1), above = tap(0), coupling = conj_times(below, above);
        for (size_t k = 0; k < n_; ++k) {
            const double variance = group_.variances[k];
            const Vector prior = all(variance > 0 ? 1 / variance : empty_precision);
            own.set(k, real(hn::MulAdd(norm(below), snr_[k].re,
                                       hn::MulAdd(norm(above), snr_[k + 1].re, prior))));
        }
        const auto taken = [&](size_t row, Vector pivot) GFDM_INLINED {
            return hn::Div(hn::Mul(hn::Mul(snr_[row].re, snr_[row].re), norm(coupling)), pivot);
        };
        const size_t lead = std::min(run_up, n_);
        Vector rising = all(empty_precision), falling = rising;
        for (size_t step = 0, k = n_ - lead; step < n_ + lead; ++step, k = k + 1 < n_ ? k + 1 : 0) {
            const size_t mirror = n_ - 1 - k;
            from_below.set(k, real(rising = hn::Sub(own[k].re, taken(k, rising))));
            from_above.set(mirror,
                           real(falling = hn::Sub(own[mirror].re, taken(mirror + 1, falling))));
        }
        for (size_t k = 0; k < n_; ++k) {
            const Vector precision =
                hn::Add(from_below[k].re, hn::Sub(from_above[k].re, own[k].re));
            errors_.set(k, real(hn::Div(all(1), precision)));
            ratios_.set(k,
                        scale<Doubles>(hn::Div(hn::Neg(snr_[k].re), from_above[k].re), coupling));
            ratios_.set(n_ + k, ratios_[k]);
            const Vector tie =
                hn::Div(taken(k, from_above[k].re), from_below[k ? k - 1 : n_ - 1].re);
            ties_.set(k, real(tie));
        }
        for (size_t k = 0; k < n_; ++k)
            entries_.set(k, scale<Doubles>(errors_[k].re, ratios_[k + 1]));
    }

    /// For the part from `reach` to twice that, sums Re H[i][j] X[j][i] over the pairs i < j that
    /// start at each column, and over those that end there.
    HWY_INLINE void pair_up(std::ptrdiff_t reach) const {
        const auto part = [&](std::ptrdiff_t index) GFDM_INLINED {
            const std::ptrdiff_t distance = index < 0 ? -index - 1 : index;
            return distance >= reach && distance < 2 * reach ? tap(index) : zero(Doubles());
        };
        const Reals snr = snr_, starts = starts_, ends = ends_;
        const Array entries = entries_;
        std::fill_n(starts.data, n_ * lanes, 0.0);
        std::fill_n(ends.data, 2 * n_ * lanes, 0.0);
        for (std::ptrdiff_t distance = reach; distance <= 2 * reach; ++distance) {
            const Value weights[] = {
                conj_times(tap(-1), part(-distance - 1)), conj_times(tap(0), part(-distance)),
                conj_times(part(distance - 1), tap(-1)), conj_times(part(distance), tap(0))};
            const Array ratios = ratios_;
            for (size_t i = 0, j = distance, n = n_; i < n; ++i, ++j) {
                Value entry = entries[i];
                if (distance > reach) {
                    entry = Real ? scale<Doubles>(ratios[j].re, entry) : times(ratios[j], entry);
                    entries.set(i, entry);
                }
                Value sum = scale<Doubles>(snr[i].re, weights[0]);
                sum = add_scaled<Doubles>(sum, snr[i + 1].re, weights[1]);
                sum = add_scaled<Doubles>(sum, snr[j].re, weights[2]);
                sum = add_scaled<Doubles>(sum, snr[j + 1].re, weights[3]);
                const Vector term = Real ? hn::Mul(sum.re, entry.re) : times(sum, entry).re;
                starts.set(i, real(hn::Add(starts[i].re, term)));
                ends.set(j, real(hn::Add(ends[j].re, term)));
            }
        }
    }

    /// A pair changes the errors from its start to its end by the same share, and those farther
    /// away as far as they are tied to these. Returns whether all changes are negligible.
    HWY_INLINE bool add_changes(double* changes) const {
        const Reals starts = starts_, ends = ends_, ties = ties_, sums = sums_;
        const size_t n = n_;
        Vector open = all(0), ended = all(0), ahead = all(0);
        for (size_t k = 0; k < n; ++k) {
            ended = hn::MulAdd(ties[k].re, ended, ends[k].re);
            open = hn::Sub(open, ends[k].re);
            sums.set(k, real(hn::Add(open, ended)));
            open = hn::Add(open, starts[k].re);
        }
        for (size_t k = 0; k < n; ++k) {
            ended = hn::MulAdd(ties[k].re, ended, ends[n + k].re);
            open = hn::Sub(open, ends[n + k].re);
            sums.set(k, real(hn::Add(sums[k].re, hn::Add(open, ended))));
        }
        for (size_t k = std::min(run_up, n); k-- > 0;)
            ahead = hn::Mul(ties[k].re, hn::Add(ahead, starts[k].re));
        bool negligible = true;
        for (size_t k = n; k-- > 0;) {
            ahead = hn::Add(ahead, starts[k].re);
            const Vector error = errors_[k].re, share = hn::Add(sums[k].re, ahead);
            ahead = hn::Mul(ties[k].re, ahead);
            const double change = -2 * sum_first(hn::Mul(error, share), group_.count);
            changes[k] += change;
            negligible &= group_.variances[k] == 0 ||
                          std::abs(change) <= negligible_share * sum_first(error, group_.count);
        }
        return negligible;
    }

    const TailEffects::Group group_;
    const size_t n_;
    const Reals snr_{array(0)};    ///< [k]: P between the columns k - 1 and k, twice round the ring
    const Reals errors_{array(1)}; ///< X[k][k]
    const Array ratios_{array(2)}; ///< X[k][i] / X[k-1][i] for i < k, twice round the ring
    const Reals ties_{array(3)};   ///< |X[k][k-1]|^2 / (X[k][k] X[k-1][k-1])
    const Array entries_{array(4)}; ///< X[k + distance][k]
    const Reals starts_{array(5)}, ends_{array(6)}, sums_{array(7)};
};

template <bool Real>
bool tail_group(const TailEffects::Group& group) {
    return Tail<Real>(group).run();
}
