// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/prbs.h"

namespace gfdm_lmmse {

const Bits& prbs() {
    static const Bits sequence = [] {
        Bits bits(prbs_period);
        unsigned shift_register = 0x4A80;
        for (auto& bit : bits) {
            bit = (shift_register >> 14 ^ shift_register >> 13) & 1;
            shift_register = shift_register << 1 | bit;
        }
        return bits;
    }();
    return sequence;
}

} // namespace gfdm_lmmse
