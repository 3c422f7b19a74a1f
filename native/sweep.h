// The order in which rows take their steps, so that they stay in the cache and threads share them.
//
// Steps alternate between two fields. A front moves down the lattice with several steps in its
// wake, each one reach behind the one before, so a row is fetched once per pass and not once per
// step. Each thread has a band of rows, which narrows by one reach per step where it meets another
// band or wraps round a torus. The wedges left at those seams are filled in afterwards. Every cell
// is computed once, by the same arithmetic, whatever the number of threads.
#pragma once

#include <algorithm>

#include "grid.h"
#include "step.h"
#include "team.h"

namespace lattice {

// Bytes that may be in flight: a little under the smallest second cache in use. Blocks for the
// first cache are so short that their overhead takes back what they gain.
constexpr Index kCacheBytes = 400'000;
constexpr Index kFewestStepsPerPass = 8;

struct Pass {
  Index depth;   // steps
  Index height;  // rows that the front advances at a time
};

// The memory that one row touches: in `fields` fields, and in the tables that differ by row.
template <class T>
Index RowBytes(const Grid<T>& grid, Index fields) {
  const Index tables = (grid.kind_count == grid.rows ? 1 : 0) + (grid.accepted ? grid.moves : 0);
  return (fields + tables) * grid.stride * static_cast<Index>(sizeof(T));
}

inline Pass PlanPass(const Layout& layout, Index row_bytes) {
  const Index reach = std::max<Index>(layout.reach, 1), rows = kCacheBytes / row_bytes;
  const Index height = std::max<Index>(1, rows / 2 / kRowsAtOnce) * kRowsAtOnce;
  return {std::max(kFewestStepsPerPass, ((rows - height) / reach) - 1), height};
}

// Calls `rows(step, first, end)` so as to cover every row once for each step.
template <class Rows>
void Sweep(const Layout& layout, Index steps, Index row_bytes, Team& team, const Rows& rows) {
  const Index reach = layout.reach, bands = team.size();
  if (bands == 1 && (steps == 1 || layout.rows == 1 || layout.rows * row_bytes <= kCacheBytes)) {
    for (Index step = 0; step < steps; step++) rows(step, 0, layout.rows);
    return;
  }
  Pass pass = PlanPass(layout, row_bytes);
  if (layout.periodic || bands > 1) {  // wedges must not meet
    pass.depth =
        std::clamp<Index>(layout.rows / bands / std::max<Index>(2 * reach, 1), 1, pass.depth);
  }
  const auto edge = [&](Index band) { return layout.rows * band / bands; };
  const auto is_seam = [&](Index band) { return layout.periodic || (band > 0 && band < bands); };
  Index done = 0;
  for (Index passes = (steps + pass.depth - 1) / pass.depth; passes > 0; passes--) {
    const Index depth = (steps - done) / passes;
    team.Run([&](Index band) {
      const Index top = edge(band), bottom = edge(band + 1);
      const Index top_slope = is_seam(band) ? reach : 0;
      const Index bottom_slope = is_seam(band + 1) ? reach : 0;
      for (Index front = top; front < bottom + ((depth - 1) * reach); front += pass.height) {
        for (Index step = 0; step < depth; step++) {
          const Index behind = front - (step * reach);
          const Index first = std::max(behind, top + (step * top_slope));
          const Index end = std::min(behind + pass.height, bottom - (step * bottom_slope));
          if (first < end) rows(done + step, first, end);
        }
      }
    });
    team.Run([&](Index band) {
      const Index below = edge(band), above = band == 0 ? layout.rows : below;
      for (Index step = 1; step < depth && is_seam(band); step++) {
        rows(done + step, above - (step * reach), above);
        rows(done + step, below, below + (step * reach));
      }
    });
    done += depth;
  }
}

}  // namespace lattice
