// k steps as a Chebyshev series of about sqrt(55 k) terms, where a step has a real spectrum.
//
// The series subtracts, so its error is a share of the field's largest value and would swamp the
// thin tail of a front. A result is used only if its smallest cell is far above that error.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "step.h"
#include "sweep.h"

namespace lattice {

constexpr double kNeglectedWeight = 2e-17, kRelativeError = 1e-7;
constexpr double kAimedError = 1e-10;  // from the terms left out, where the field allows fewer

// An upper estimate of the number of terms, for a spectrum in [1 - 2 radius, 1].
inline double TermsNeeded(Index k, double radius) {
  return std::sqrt(-2 * std::log(kNeglectedWeight) * radius * static_cast<double>(k)) + 8;
}

// The weights of T_0, T_1, ... in (1 - radius + radius y)^k, less a negligible tail.
inline std::vector<double> SeriesWeights(Index k, double radius) {
  // With y = cos t they are Fourier coefficients, and the power's derivative gives a recurrence
  // for those. Run downwards from the last one, it adds only positive terms.
  constexpr double kRescaleAbove = 1e100;
  const Index kept = std::min(k, static_cast<Index>(2 * TermsNeeded(k, radius)));
  std::vector<double> weights(kept + 1);
  double above = 0, here = 1;
  for (Index j = k; j >= 0; j--) {
    if (j <= kept) weights[j] = j > 0 ? 2 * here : here;
    const double sum = (2 * (1 - radius) / radius * static_cast<double>(j) * here) +
                       (static_cast<double>(k + j + 1) * above);
    above = here;
    here = sum / static_cast<double>(k - j + 1);
    if (here > kRescaleAbove) {
      for (Index stored = j; stored <= kept; stored++) weights[stored] /= here;
      above /= here;
      here = 1;
    }
  }
  double total = 0, tail = 0;
  for (Index j = kept; j >= 0; j--) total += weights[j];
  while (weights.size() > 2 && (tail += weights.back()) < kNeglectedWeight * total) {
    weights.pop_back();
  }
  for (double& weight : weights) weight /= total;
  return weights;
}

// Works in double precision, whatever the type of the field.
template <class T>
class Series {
 public:
  Series(const Grid<T>& grid, Team& team) : grid_(Widened(grid)), stepper_(grid_), team_(team) {}

  static bool Pays(const Grid<T>& grid, T mobility, Index k) {
    // In plain steps, with a margin for the attempts that fail the check.
    constexpr double kCostOfTerm = 1.5 * sizeof(double) / sizeof(T);
    constexpr double kSmallestRadius = 1e-12;  // the weights would overflow
    const double radius = Radius(grid.lowest, mobility);
    return radius > kSmallestRadius &&
           kCostOfTerm * TermsNeeded(k, radius) < static_cast<double>(k);
  }

  // Replaces the field by its value after k steps, or leaves it and returns false.
  bool Apply(T* field, T mobility, Index k) {
    std::copy_n(field, grid_.size(), source_.get());
    const auto [smallest, largest] = Extremes(source_.get());
    if (!std::isfinite(largest)) return false;
    if (largest == 0) return std::all_of(field, field + grid_.size(), [](T x) { return x == 0; });
    const double radius = Radius(grid_.lowest, mobility);
    if (k != k_ || radius != radius_) weights_ = SeriesWeights(k_ = k, radius_ = radius);
    // A field of little contrast needs fewer terms. Their weight goes to T_0, which keeps the
    // total.
    Index degree = static_cast<Index>(weights_.size()) - 1;
    const double affordable = kAimedError * smallest / largest / (2 * Spread());
    double dropped = 0;
    while (degree > 1 && dropped + weights_[degree] < affordable) dropped += weights_[degree--];
    const double* result = Sum(degree, dropped);
    const auto [least, most] = Extremes(result);
    if (!std::isfinite(most) || least * kRelativeError < ErrorBound(largest, dropped)) return false;
    std::transform(result, result + grid_.size(), field,
                   [](double x) { return static_cast<T>(x); });
    return true;
  }

 private:
  static double Radius(double lowest, double mobility) { return mobility * (1 - lowest) / 2; }

  // Clenshaw's rule, b_j = 2 Y b_(j+1) - b_(j+2) + w_j x, where Y is the step mapped onto [-1, 1].
  // The last step takes Y once, and gives the sum.
  const double* Sum(Index degree, double dropped) {
    const Index size = grid_.size();
    const double* source = source_.get();
    double* sums[2] = {sums_[0].get(), sums_[1].get()};
    for (Index at = 0; at < size; at++) sums[0][at] = weights_[degree] * source[at];
    std::fill_n(sums[1], size, 0);
    const double move = 2 / (1 - grid_.lowest), stay = 1 - move;
    const Index row_bytes = RowBytes(grid_, 3);
    Sweep(grid_, degree, row_bytes, team_, [&](Index step, Index first, Index end) {
      const bool last = step + 1 == degree;
      const double twice = last ? 1 : 2;
      const Step<double> term{sums[step % 2], sums[1 - (step % 2)],
                              twice * move,   twice * stay,
                              source,         weights_[degree - 1 - step] + (last ? dropped : 0)};
      stepper_.template Rows<true>(term, first, end);
    });
    return sums[degree % 2];
  }

  // A term is at most the root of the sum of squares of the cells within its reach.
  [[nodiscard]] double Spread() const {
    const double reach = static_cast<double>(weights_.size()) *
                         static_cast<double>(std::max({grid_.reach, grid_.origin, Index{1}}));
    const double all = std::sqrt(static_cast<double>(grid_.size()));
    return grid_.form == Form::kLinks ? all : std::min(all, (2 * reach) + 1);
  }

  [[nodiscard]] double ErrorBound(double largest, double dropped) const {
    // Each of about sqrt(k) terms rounds a sum of up to sqrt(k) times the field, and those errors
    // add like a random walk; the factor on them is an allowance, not a proof.
    constexpr double kAllowance = 2 * std::numeric_limits<double>::epsilon();
    const double truncation = (kNeglectedWeight + (2 * dropped)) * Spread();
    const double share = truncation + (kAllowance * std::pow(k_, 0.75));
    return (share * largest) + (std::numeric_limits<double>::min() * static_cast<double>(k_));
  }

  // The smallest and largest size on the habitat, scaled. The largest is infinite after a NaN.
  std::pair<double, double> Extremes(const double* field) const {
    using V = Vec<double>;
    const V infinite = Splat(std::numeric_limits<double>::infinity());
    V least = infinite, most = {};
    for (Index row = 0; row < grid_.rows; row++) {
      for (Index j = 0; j < grid_.stride; j += kLanes<double>) {
        const Index at = (row * grid_.stride) + j;
        const V blocked = Load(grid_.BlockedRow(row) + j);
        V size = Abs(Load(field + at));
        if (grid_.scales != nullptr) size *= Load(grid_.scales + at);
        size = AtMost(size, infinite);
        least = AtMost(least, blocked < 0 ? infinite : size);
        most = AtLeast(most, OnHabitat(blocked, size));
      }
    }
    std::pair<double, double> extremes{+least[0], +most[0]};
    for (Index lane = 1; lane < kLanes<double>; lane++) {
      const double low = least[lane], high = most[lane];
      extremes = {std::min(extremes.first, low), std::max(extremes.second, high)};
    }
    return extremes;
  }

  Grid<double> Widened(const Grid<T>& grid) {
    const auto wide = [&](const T* table, Index count) -> const double* {
      if constexpr (std::is_same_v<T, double>) {
        return table;
      } else {
        return table ? tables_.emplace_back(table, table + count).data() : nullptr;
      }
    };
    return {static_cast<const Layout&>(grid),
            grid.kind_count,
            wide(grid.blocked, grid.kind_count * grid.stride),
            wide(grid.shares, grid.moves),
            wide(grid.accepted, grid.moves * grid.size()),
            wide(grid.scales, grid.size()),
            grid.lowest};
  }

  std::vector<std::vector<double>> tables_;
  Grid<double> grid_;
  Stepper<double> stepper_;
  Team& team_;
  Field<double> source_{grid_.size()};
  Field<double> sums_[2]{Field<double>(grid_.size()), Field<double>(grid_.size())};
  std::vector<double> weights_;
  Index k_ = 0;
  double radius_ = 0;
};

}  // namespace lattice
