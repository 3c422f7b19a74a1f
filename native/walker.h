// The k dispersal steps of one generation, for one field at a time.
#pragma once

#include <optional>
#include <utility>

#include "series.h"
#include "step.h"
#include "sweep.h"

namespace lattice {

// Threads for one lattice: as many as asked for, if each gets enough rows to outweigh its waits.
inline Index UsefulThreads(const Layout& layout, Index threads) {
  constexpr Index kCellsPerThread = 40'000, kRowsPerThread = 16;
  const Index most = std::min(layout.size() / kCellsPerThread, layout.rows / kRowsPerThread);
  return std::max<Index>(1, std::min(threads, most));
}

template <class T>
class Walker {
 public:
  Walker(const Grid<T>& grid, Team& team)
      : grid_(grid), stepper_(grid), team_(team), spare_(grid.size()) {}

  void Walk(Field<T>& field, T mobility, Index k) {
    if (mobility == 0) return;
    if (grid_.periodic) {
      team_.Share(grid_.rows, [&](Index /*rank*/, Index row) {
        WrapRow(grid_, field.get() + (row * grid_.stride));
      });
    }
    if (Series<T>::Pays(grid_, mobility, k)) {
      if (!series_) series_.emplace(grid_, team_);
      if (series_->Apply(field.get(), mobility, k)) return;
    }
    T* const fields[2] = {field.get(), spare_.get()};
    Sweep(grid_, k, RowBytes(grid_, 2), team_, [&](Index step, Index first, Index end) {
      const Step<T> plain{fields[step % 2], fields[1 - (step % 2)], mobility, 1 - mobility};
      stepper_.template Rows<false>(plain, first, end);
    });
    if (k % 2 == 1) std::swap(field, spare_);
  }

 private:
  Grid<T> grid_;
  Stepper<T> stepper_;
  Team& team_;
  Field<T> spare_;
  std::optional<Series<T>> series_;
};

}  // namespace lattice
