// One member of an ensemble: its fields, taken through whole generations.
#pragma once

#include <algorithm>
#include <vector>

#include "local.h"
#include "walker.h"

namespace lattice {

template <class T>
class Member {
 public:
  // `state` has the shape (species, rows, columns), and `maps` (maps, rows, columns).
  Member(const Grid<T>& grid, const Program<T>& program, const T* state, const T* maps, Team& team)
      : grid_(grid),
        species_(program.species),
        block_rows_(std::max<Index>(1, kBlockCells / grid.stride)),
        blocks_((grid.rows + block_rows_ - 1) / block_rows_),
        team_(team),
        walker_(grid, team),
        sums_(blocks_ * species_),
        totals_(species_) {
    const Index cells = grid.rows * grid.columns;
    for (Index slot = 0; slot < species_ + program.maps; slot++) {
      const T* array =
          slot < species_ ? state + (slot * cells) : maps + ((slot - species_) * cells);
      T* field = fields_.emplace_back(grid.size()).get();
      team.Share(grid.rows, [&](Index /*rank*/, Index row) { ReadRow(grid, array, field, row); });
    }
    for (Index rank = 0; rank < team.size(); rank++) interpreters_.emplace_back(program);
    MarkHabitat();
  }

  void Write(T* state) const {
    for (Index species = 0; species < species_; species++) {
      T* array = state + (species * grid_.rows * grid_.columns);
      team_.Share(grid_.rows, [&](Index /*rank*/, Index row) {
        WriteRow(grid_, fields_[species].get(), array, row);
      });
    }
  }

  // Takes one generation, and returns the totals after it.
  const std::vector<double>& Advance(const T* mobility, Index k, bool grow_first) {
    if (grow_first) Grow();
    for (Index species = 0; species < species_; species++) {
      walker_.Walk(fields_[species], mobility[species], k);
    }
    if (!grow_first) Grow();
    for (Index species = 0; species < species_; species++) {
      if (grow_first) SumByBlock(species, [](V cells) { return cells; });
      totals_[species] = Total(species);
    }
    return totals_;
  }

  // The sum over the habitat of ((density - mean) / unit)^2.
  double Squares(Index species, double mean, double unit) {
    const V middle = Splat(static_cast<T>(mean)), scale = Splat(static_cast<T>(1 / unit));
    SumByBlock(species, [=](V cells) {
      const V deviation = (cells - middle) * scale;
      return deviation * deviation;
    });
    return Total(species);
  }

  bool AnyBelow(Index species, double level) {
    const V least = Splat(static_cast<T>(level));
    SumByBlock(species, [=](V cells) { return cells < least ? Splat<T>(1) : V{}; });
    return Total(species) > 0;
  }

 private:
  using V = Vec<T>;
  static constexpr Index kWidth = kLanes<T>, kPiece = Interpreter<T>::kPiece;
  // Sums go by blocks of rows, and then in order, so that threads do not change their rounding.
  static constexpr Index kBlockCells = 4096;

  // All bits are set on the habitat. Where rows are alike, one block of them stands for all.
  void MarkHabitat() {
    const Index rows = RowsAlike() ? std::min(block_rows_, grid_.rows) : grid_.rows;
    habitat_ = Field<T>(rows * grid_.stride);
    team_.Share(rows, [&](Index /*rank*/, Index row) {
      for (Index j = 0; j < grid_.stride; j += kWidth) {
        const V mask = BitCast<V>(Load(grid_.BlockedRow(row) + j) >= 0);
        Store(habitat_.get() + (row * grid_.stride) + j, mask);
      }
    });
  }

  // tables.py gives each row a kind of its own unless every cell is habitat.
  [[nodiscard]] bool RowsAlike() const { return grid_.kind_count < grid_.rows; }

  struct Block {
    Index first, cells;
    const T* habitat;
  };

  [[nodiscard]] Block BlockAt(Index block) const {
    const Index first = block * block_rows_ * grid_.stride;
    const Index cells = std::min(block_rows_ * grid_.stride, grid_.size() - first);
    return {first, cells, habitat_.get() + (RowsAlike() ? 0 : first)};
  }

  // The sum, lane by lane, of `term(at)` on the habitat. `keep` is given each, and zeros elsewhere.
  template <class Term, class Keep>
  LATTICE_INLINE static V Sum(const T* habitat, Index count, const Term& term, const Keep& keep) {
    constexpr int kSums = 4;  // so that additions need not wait for one another
    V sums[kSums] = {};
    const auto add = [&](V& sum, Index at) LATTICE_INLINE {
      const V value = BitCast<V>(BitCast<Bits<V>>(term(at)) & BitCast<Bits<V>>(Load(habitat + at)));
      keep(at, value);
      sum += value;
    };
    Index at = 0;
    for (; at + (kSums * kWidth) <= count; at += kSums * kWidth) {
      Unrolled<kSums>([&](int v) LATTICE_INLINE { add(sums[v], at + (v * kWidth)); });
    }
    for (; at < count; at += kWidth) add(sums[0], at);
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
  }

  void Grow() {
    team_.Share(blocks_, [&](Index rank, Index index) {
      Interpreter<T>& interpreter = interpreters_[rank];
      const Block block = BlockAt(index);
      V* sums = &sums_[index * species_];
      std::fill_n(sums, species_, V{});
      for (Index done = 0; done < block.cells; done += kPiece) {
        const Index count = std::min(kPiece, block.cells - done);
        interpreter.Run(fields_, block.first + done, count);
        for (Index species = 0; species < species_; species++) {
          const T* grown = interpreter.Output(species);
          T* field = fields_[species].get() + block.first + done;
          sums[species] += Sum(
              block.habitat + done, count, [=](Index at) { return Load(grown + at); },
              [=](Index at, V value) { Store(field + at, value); });
        }
      }
    });
  }

  template <class Term>
  void SumByBlock(Index species, const Term& term) {
    team_.Share(blocks_, [&](Index /*rank*/, Index index) {
      const Block block = BlockAt(index);
      const T* field = fields_[species].get() + block.first;
      sums_[(index * species_) + species] = Sum(
          block.habitat, block.cells, [=](Index at) { return term(Load(field + at)); },
          [](Index, V) {});
    });
  }

  [[nodiscard]] double Total(Index species) const {
    double total = 0;
    for (Index block = 0; block < blocks_; block++)
      total += SumOfLanes(sums_[(block * species_) + species]);
    return total;
  }

  Grid<T> grid_;
  Index species_, block_rows_, blocks_;
  Team& team_;
  Walker<T> walker_;
  std::vector<Field<T>> fields_;              // the species, then the maps
  std::vector<Interpreter<T>> interpreters_;  // one per thread
  Field<T> habitat_;
  std::vector<V> sums_;  // per block and species
  std::vector<double> totals_;
};

}  // namespace lattice
