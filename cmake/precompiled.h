// SPDX-License-Identifier: GPL-3.0-or-later
// The system's headers that most files of lib/ read. Each file must still include what it uses.
#include <algorithm>
#include <complex>
#include <functional>
#include <memory>
#include <mutex>
#include <numeric>
#include <optional>
#include <sstream>
#include <vector>

#ifdef __x86_64__
#include <immintrin.h>
#endif
