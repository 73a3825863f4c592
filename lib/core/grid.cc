// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/grid.h"

#include <algorithm>

namespace gfdm_lmmse {

Grid::Grid(const Waveform& waveform) : rows(waveform.subsymbols()) {
    const size_t K = waveform.subcarriers();
    const auto& active = waveform.active_subcarriers();
    std::vector<bool> is_active(K);
    for (const size_t subcarrier : active)
        is_active[subcarrier] = true;
    size_t widest_gap = 0;
    first = active[0];
    for (size_t step = 1, gap = 0; step < K; ++step) {
        const size_t subcarrier = (active[0] + step) % K;
        gap = is_active[subcarrier] ? 0 : gap + 1;
        if (gap > widest_gap)
            widest_gap = gap, first = subcarrier;
    }
    width = std::min(K, round_up(K - widest_gap + 2, max_lanes));
    slots = round_up(width, max_lanes);
    narrow = K <= 4;
    pitch = narrow ? K : round_up(K, max_lanes);
    // Rows a multiple of 2 KiB apart would fight over the same cache sets.
    if (pitch % 256 == 0)
        pitch += max_lanes;

    used.resize(slots);
    for (size_t entry = 0; entry < active.size(); ++entry) {
        column.push_back((active[entry] + K - first) % K);
        used[column[entry]] = 1;
        if (entry == 0 || column[entry] != column[entry - 1] + 1)
            runs.push_back({entry, column[entry], 0});
        ++runs.back().length;
    }
}

void Grid::to_entries(const float* by_column, float* by_entry) const {
    for (const Run& run : runs)
        std::copy_n(by_column + run.column, run.length, by_entry + run.entry);
}

SymbolTransform::SymbolTransform(const Waveform& waveform, const Grid& grid,
                                 Fft::Direction direction)
    : grid_(grid), forward_(direction == Fft::forward),
      by_subsymbol_(waveform.symbol_order() == SymbolOrder::by_subsymbol || grid.rows == 1) {
    const auto add = [&](size_t columns, size_t pitch) {
        transforms_.emplace_back(forward_ ? ColumnDft::Shape{grid.rows, columns, pitch, grid.pitch}
                                          : ColumnDft::Shape{grid.rows, columns, grid.pitch, pitch},
                                 direction);
    };
    const auto is_long = [](const Grid::Run& run) { return run.length >= max_lanes / 2; };
    const auto& runs = grid.runs;
    if (by_subsymbol_ && (runs.size() == 1 ||
                          (runs.size() <= 3 && std::all_of(runs.begin(), runs.end(), is_long)))) {
        for (const Grid::Run& run : runs)
            add(run.length, grid.column.size());
    } else {
        add(grid.width, grid.pitch);
        staged_.resize(grid.size());
    }
}

void SymbolTransform::stage(const Complex* symbols) {
    const size_t M = grid_.rows, pitch = grid_.pitch, active = grid_.column.size();
    const size_t* columns = grid_.column.data();
    Complex* staged = staged_.data();
    if (by_subsymbol_)
        for (size_t m = 0; m < M; ++m)
            for (size_t entry = 0; entry < active; ++entry)
                copy_value(symbols[m * active + entry], staged[m * pitch + columns[entry]]);
    else
        for (const auto& [entry, column, length] : grid_.runs)
            kernels_.transpose(symbols + entry * M, M, length, M, staged + column, pitch);
}

void SymbolTransform::unstage(Complex* symbols) const {
    const size_t M = grid_.rows, pitch = grid_.pitch, active = grid_.column.size();
    const size_t* columns = grid_.column.data();
    const Complex* staged = staged_.data();
    if (by_subsymbol_)
        for (size_t m = 0; m < M; ++m)
            for (size_t entry = 0; entry < active; ++entry)
                copy_value(staged[m * pitch + columns[entry]], symbols[m * active + entry]);
    else
        for (const auto& [entry, column, length] : grid_.runs)
            kernels_.transpose(staged + column, pitch, M, length, symbols + entry * M, M);
}

void SymbolTransform::operator()(const Complex* input, Complex* output) {
    if (staged_.empty()) {
        for (size_t index = 0; index < transforms_.size(); ++index) {
            const Grid::Run& run = grid_.runs[index];
            transforms_[index](input + (forward_ ? run.entry : run.column),
                               output + (forward_ ? run.column : run.entry));
        }
    } else if (forward_) {
        stage(input);
        transforms_[0](staged_.data(), output);
    } else {
        transforms_[0](input, staged_.data());
        unstage(output);
    }
}

} // namespace gfdm_lmmse
