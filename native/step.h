// One dispersal step on a range of rows.
#pragma once

#include <algorithm>

#include "grid.h"

namespace lattice {

// Rows that share their loads. Only AVX-512 has the registers for four.
constexpr int kRowsAtOnce = kVectorBytes == 64 ? 4 : 2;

// to = move * arrivals + (move * blocked + stay) * from, on the habitat.
// A term of a series also adds weight * source, and takes away what `to` held.
template <class T>
struct Step {
  const T* from;
  T* to;
  T move, stay;
  const T* source = nullptr;
  T weight = 0;
};

template <class T>
class Stepper {
 public:
  explicit Stepper(const Grid<T>& grid) : grid_(grid), empty_row_(grid.stride) {
    std::fill_n(empty_row_.get(), grid.stride, 0);
    if (grid.form != Form::kRing) return;
    // The longest run of equal rows, short of the first and last, whose inner vectors are uniform.
    for (Index first = 1, end = 1; first < grid.rows - 1; first = end) {
      while (end < grid.rows - 1 && grid.kinds[end] == grid.kinds[first]) end++;
      if (end - first <= open_end_ - open_first_ || grid.stride < 2 * kWidth) continue;
      const T* inner = grid.BlockedRow(first) + kWidth;
      const auto same = [&](T blocked) { return blocked == *inner && blocked >= 0; };
      if (std::all_of(inner, inner + grid.stride - (2 * kWidth), same)) {
        open_first_ = first;
        open_end_ = end;
      }
    }
  }

  template <bool kSeries>
  void Rows(const Step<T> step, Index first, Index end) const {
    if (grid_.form == Form::kLinks) return Links<kSeries>(step);
    for (Index row = first; row < end;) {
      if (grid_.form == Form::kMoves) {
        grid_.accepted ? Moves<kSeries, true>(step, row) : Moves<kSeries, false>(step, row);
        row += 1;
      } else if (const Index groups = OpenGroups(row, end); groups > 0) {
        Ring<kSeries, kRowsAtOnce, true>(step, row, groups);
        row += groups * kRowsAtOnce;
      } else if (row + 2 <= end && OpenGroups(row + 1, end) == 0) {
        Ring<kSeries, 2, false>(step, row, 1);
        row += 2;
      } else {
        Ring<kSeries, 1, false>(step, row, 1);
        row += 1;
      }
    }
    if (!grid_.periodic) return;
    for (Index row = first; row < end; row++) WrapRow(grid_, step.to + (row * grid_.stride));
  }

 private:
  using V = Vec<T>;
  enum Place : std::uint8_t { kBeyond, kFirst, kInner, kLast };  // of a vector in its row
  static constexpr Index kWidth = kLanes<T>;
  static constexpr Index kMostMoves = 120;  // a kernel has at most 11 x 11 weights
  static constexpr Index kPatchesAtOnce = 256;

  LATTICE_INLINE const T* Row(const T* field, Index row) const {
    if (row >= 0 && row < grid_.rows) return field + (row * grid_.stride);
    if (!grid_.periodic) return empty_row_.get();
    return field + (((row % grid_.rows) + grid_.rows) % grid_.rows * grid_.stride);
  }

  // What the cells at `at` keep of their own, with the rest of a series' term.
  template <bool kSeries>
  LATTICE_INLINE static V Own(const Step<T>& step, Index at, V kept, V cells) {
    if constexpr (kSeries) {
      const V rest = MulAdd(Splat(step.weight), Load(step.source + at), -Load(step.to + at));
      return MulAdd(kept, cells, rest);
    }
    return kept * cells;
  }

  template <bool kSeries>
  LATTICE_INLINE static void Finish(const Step<T>& step, Index at, V blocked, V arrivals) {
    const V move = Splat(step.move), kept = MulAdd(move, blocked, Splat(step.stay));
    const V own = Own<kSeries>(step, at, kept, Load(step.from + at));
    Store(step.to + at, OnHabitat(blocked, MulAdd(move, arrivals, own)));
  }

  [[nodiscard]] Index OpenGroups(Index row, Index end) const {
    return row < open_first_ ? 0 : std::max<Index>(0, std::min(end, open_end_) - row) / kRowsAtOnce;
  }

  // Sums of three rows slide along in registers, so a cell costs four additions. Open rows are
  // all alike, and so are their inner vectors, which need no table.
  template <bool kSeries, int kRows, bool kOpen>
  __attribute__((noinline)) void Ring(const Step<T> step, Index row, Index groups) const {
    const Index stride = grid_.stride;
    const V move = Splat(step.move), stay = Splat(step.stay);
    const V share = Splat(step.move * grid_.shares[0]);
    const T *above = Row(step.from, row - 1), *below = Row(step.from, row + kRows);
    const T* blocked[kRows];
    Unrolled<kRows>([&](int r) LATTICE_INLINE { blocked[r] = grid_.BlockedRow(row + r); });
    const V first = Load(blocked[0]), last = Load(blocked[0] + stride - kWidth);
    const V inner = kOpen ? Load(blocked[0] + kWidth) : V{};
    const auto table = [&](int r, Index j, Place place) LATTICE_INLINE {
      if (!kOpen) return Load(blocked[r] + j);
      return place == kInner ? inner : place == kFirst ? first : last;
    };
    Index top = row * stride;
    // Of the vector before: the sums of its columns, those to their left, and the rest.
    V column[kRows], left[kRows] = {}, rest[kRows] = {};
    // Begins the vector at j, and ends the one before.
    const auto advance = [&](Index j, Place next, Place before) LATTICE_INLINE {
      V cells[kRows + 2] = {};
      if (next != kBeyond) {
        cells[0] = Load(above + j);
        Unrolled<kRows>(
            [&](int r) LATTICE_INLINE { cells[r + 1] = Load(step.from + top + (r * stride) + j); });
        cells[kRows + 1] = Load(below + j);
      }
      Unrolled<kRows>([&](int r) LATTICE_INLINE {
        const Index at = top + (r * stride) + j;
        const V ends = next == kBeyond ? V{} : cells[r] + cells[r + 2];
        const V next_column = next == kBeyond ? V{} : ends + cells[r + 1];
        V right, next_left;
        Neighbours(before == kBeyond ? V{} : column[r], next_column, right, next_left);
        if (before != kBeyond) {
          const V sum = MulAdd(share, left[r] + right, rest[r]);
          const bool all_habitat = kOpen && before == kInner;
          Store(step.to + at - kWidth,
                all_habitat ? sum : OnHabitat(table(r, j - kWidth, before), sum));
        }
        if (next == kBeyond) return;
        const V kept = MulAdd(move, table(r, j, next), stay);
        rest[r] = MulAdd(share, ends, Own<kSeries>(step, at, kept, cells[r + 1]));
        left[r] = next_left;
        column[r] = next_column;
      });
    };
    for (Index group = 0; group < groups; group++) {
      advance(0, kFirst, kBeyond);
      if (!kOpen) {
        for (Index j = kWidth; j < stride; j += kWidth) advance(j, kInner, kInner);
      } else if (stride == 2 * kWidth) {
        advance(kWidth, kLast, kFirst);
      } else {
        advance(kWidth, kInner, kFirst);
        for (Index j = 2 * kWidth; j < stride - kWidth; j += kWidth) advance(j, kInner, kInner);
        advance(stride - kWidth, kLast, kInner);
      }
      advance(stride, kBeyond, kLast);
      top += kRows * stride;
      above += kRows * stride;
      below += kRows * stride;
    }
  }

  template <bool kSeries, bool kDrift>
  void Moves(const Step<T> step, Index row) const {
    const Index stride = grid_.stride, moves = grid_.moves, size = grid_.size();
    const T* sources[kMostMoves];
    for (Index move = 0; move < moves; move++) {
      const std::int32_t* offset = grid_.offsets + (2 * move);
      sources[move] = Row(step.from, row - offset[0]) - offset[1];
    }
    const T* blocked = grid_.BlockedRow(row);
    const auto vectors = [&](Index j, auto count) LATTICE_INLINE {
      constexpr int kCount = decltype(count)::value;
      const Index at = (row * stride) + j;
      V sums[kCount] = {};
      for (Index move = 0; move < moves; move++) {
        Unrolled<kCount>([&](int v) LATTICE_INLINE {
          const V share = kDrift ? Load(grid_.accepted + (move * size) + at + (v * kWidth))
                                 : Splat(grid_.shares[move]);
          sums[v] = MulAdd(share, Load(sources[move] + j + (v * kWidth)), sums[v]);
        });
      }
      Unrolled<kCount>([&](int v) LATTICE_INLINE {
        Finish<kSeries>(step, at + (v * kWidth), Load(blocked + j + (v * kWidth)), sums[v]);
      });
    };
    Index j = 0;
    for (; j + (4 * kWidth) <= stride; j += 4 * kWidth)
      vectors(j, std::integral_constant<int, 4>());
    for (; j < stride; j += kWidth) vectors(j, std::integral_constant<int, 1>());
  }

  template <bool kSeries>
  void Links(const Step<T> step) const {
    for (Index first = 0; first < grid_.stride; first += kPatchesAtOnce) {
      T arrivals[kPatchesAtOnce] = {};
      const Index end = std::min(first + kPatchesAtOnce, grid_.stride);
      for (Index patch = first; patch < std::min(end, grid_.columns); patch++) {
        T sum = 0;
        for (Index link = grid_.offsets[patch]; link < grid_.offsets[patch + 1]; link++) {
          sum += grid_.shares[link] * step.from[grid_.sources[link]];
        }
        arrivals[patch - first] = sum;
      }
      for (Index at = first; at < end; at += kWidth) {
        Finish<kSeries>(step, at, Load(grid_.blocked + at), Load(arrivals + at - first));
      }
    }
  }

  Grid<T> grid_;
  Field<T> empty_row_;
  Index open_first_ = 0, open_end_ = 0;  // rows
};

}  // namespace lattice
