// SPDX-License-Identifier: GPL-3.0-or-later
// The one-tap stage that solver.h describes, for every solver and every order of the bins.

/// Equalizes one vector of bins, and returns the variance of the noise that is left in them.
/// response(live) gives H for a live antenna, and store(live, tap) takes `factor` weight H / P,
/// whose conjugate is the tap. `Plain` promises that weights.plain().
template <bool Plain, class D, class Response, class Store>
HWY_INLINE hn::Vec<D> one_tap_stage(D d, const AntennaWeights& weights, float factor,
                                    const Response& response, const Store& store) {
    const size_t antennas = Plain ? 1 : weights.count;
    // A root of the weight on each side keeps every product within single precision.
    const auto weighted = [&](size_t live, const Split<D>& value) GFDM_INLINED {
        return Plain ? value : scale<D>(hn::Set(d, weights.root_weight[live]), value);
    };
    auto power = hn::Set(d, weights.min_power);
    for (size_t live = 0; live < antennas; ++live)
        power = add_norm<D>(power, weighted(live, response(live)));
    const auto inverse = reciprocal(d, power), scaled = hn::Mul(inverse, hn::Set(d, factor));
    for (size_t live = 0; live < antennas; ++live)
        store(live, weighted(live, scale<D>(scaled, weighted(live, response(live)))));
    return hn::MulAdd(inverse, hn::Set(d, weights.noise), hn::Set(d, weights.assumed_noise));
}
