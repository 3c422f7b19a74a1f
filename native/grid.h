// A space as the kernel sees it, and the memory for one field on it.
// lattice_agg/engine/native/tables.py builds the tables. A network is a grid of one row.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <memory>
#include <new>

#include "simd.h"

#if defined(__linux__)
#include <sys/mman.h>
#endif

namespace lattice {

enum class Form : std::uint8_t {
  kRing,   // eight equal neighbours
  kMoves,  // any kernel, with or without a drift
  kLinks,  // a network
};

struct Layout {
  Form form;
  bool periodic;
  Index rows, columns;
  Index origin;  // ghost columns before a row's first cell; as many follow its last
  Index stride;  // a whole number of vectors
  Index reach;   // in rows, of the longest move
  Index moves;
  const std::int32_t* kinds;    // per row, its row of `blocked`
  const std::int32_t* offsets;  // per move (down, right); or per patch, its first link
  const std::int32_t* sources;  // per link

  [[nodiscard]] Index size() const { return rows * stride; }
};

template <class T>
struct Grid : Layout {
  Index kind_count;
  const T* blocked;   // the share of a cell's emigrants that stay; negative if it is not habitat
  const T* shares;    // per move or link
  const T* accepted;  // with a drift: per move and destination, its share; or null
  const T* scales;    // per cell, the factor that makes a step symmetric; null if all are 1
  double lowest;      // no eigenvalue of the transfer is below this; NaN unless all are real

  [[nodiscard]] const T* BlockedRow(Index row) const { return blocked + (kinds[row] * stride); }
};

template <class V>
LATTICE_INLINE inline V OnHabitat(V blocked, V value) {
  return blocked < 0 ? V{} : value;
}

// Aligned memory, with zeroed slack at both ends for the loads that overhang a row.
template <class T>
class Field {
 public:
  static constexpr Index kSlack = 256 / sizeof(T);

  Field() = default;

  explicit Field(Index size) {
    const std::size_t bytes = (size + (2 * kSlack)) * sizeof(T);
    const std::size_t alignment = bytes < 2 * kHugePage ? kCacheLine : kHugePage;
    std::size_t room = bytes + alignment;
    memory_.reset(std::malloc(room));
    void* first = memory_.get();
    if (first == nullptr) throw std::bad_alloc();
    std::align(alignment, bytes, first, room);
#if defined(__linux__)
    if (alignment == kHugePage) madvise(first, bytes, MADV_HUGEPAGE);  // far fewer page faults
#endif
    cells_ = static_cast<T*>(first) + kSlack;
    std::fill_n(cells_ - kSlack, kSlack, 0);
    std::fill_n(cells_ + size, kSlack, 0);
  }

  [[nodiscard]] T* get() const { return cells_; }

 private:
  static constexpr std::size_t kCacheLine = 64, kHugePage = std::size_t{1} << 21U;
  struct Free {
    void operator()(void* memory) const { std::free(memory); }
  };
  std::unique_ptr<void, Free> memory_;
  T* cells_ = nullptr;
};

// Copies one row from an array of shape (rows, columns) into a field, and back.
template <class T>
void ReadRow(const Layout& layout, const T* array, T* field, Index row) {
  T* cells = field + (row * layout.stride);
  std::fill_n(cells, layout.origin, 0);
  std::copy_n(array + (row * layout.columns), layout.columns, cells + layout.origin);
  std::fill(cells + layout.origin + layout.columns, cells + layout.stride, 0);
}

template <class T>
void WriteRow(const Layout& layout, const T* field, T* array, Index row) {
  const T* cells = field + (row * layout.stride) + layout.origin;
  std::copy_n(cells, layout.columns, array + (row * layout.columns));
}

// Fills the ghost columns of one row of a torus.
template <class T>
LATTICE_INLINE inline void WrapRow(const Layout& layout, T* row) {
  T* cells = row + layout.origin;
  for (Index ghost = 0; ghost < layout.origin; ghost++) {
    cells[layout.columns + ghost] = cells[ghost];
    cells[-1 - ghost] = cells[layout.columns - 1 - ghost];
  }
}

}  // namespace lattice
