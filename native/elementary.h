// Exponentials and logarithms of whole vectors, to within a few units in the last place.
#pragma once

#include <cmath>
#include <limits>

#include "simd.h"

namespace lattice {

template <class T>
struct Constants;

// kExpm1 is a Chebyshev fit of (expm1(r) - r) / r^2 for |r| <= ln(2) / 2, highest power first.
// ln 2 has two parts, the first short enough for its product with an exponent to be exact.
// Below kLeastExponent an exponential is subnormal; at kMostExponent it has just overflowed.
template <>
struct Constants<double> {
  static constexpr double kExpm1[] = {2.510038549551032e-08,  2.7620088445409746e-07,
                                      2.7557268459997064e-06, 2.4801521295954376e-05,
                                      0.00019841269863053618, 0.0013888888917213717,
                                      0.008333333333330062,   0.04166666666662413,
                                      0.16666666666666669,    0.5000000000000001};
  static constexpr double kLn2High = 0.6931471803691238, kLn2Low = 1.9082149292705877e-10;
  static constexpr double kLeastExponent = -708.39, kMostExponent = 709.79;
  static constexpr int kAtanhTerms = 10;
};

template <>
struct Constants<float> {
  static constexpr float kExpm1[] = {0.00139261836F, 0.00836317905F, 0.0416665546F, 0.16666577F,
                                     0.5F};
  static constexpr float kLn2High = 0.693359375F, kLn2Low = -2.12194440e-4F;
  static constexpr float kLeastExponent = -87.33F, kMostExponent = 88.73F;
  static constexpr int kAtanhTerms = 5;
};

template <class T>
constexpr unsigned kFractionBits = std::numeric_limits<T>::digits - 1;
template <class T>
constexpr int kExponentBias = std::numeric_limits<T>::max_exponent - 1;
// Added to a small whole number, it leaves that number in the lowest bits.
template <class T>
constexpr T kShifter = static_cast<T>(std::uint64_t{3} << (kFractionBits<T> - 1));

// exp and expm1 for the price of one polynomial. Several vectors go through it side by side,
// as each operation must wait for the one before.
template <class V, int kCount>
LATTICE_INLINE inline void Exponentials(const V (&x)[kCount], V (&exp)[kCount],
                                        V (&expm1)[kCount]) {
  using T = Scalar<V>;
  using C = Constants<T>;
  const V shifter = Splat<T>(kShifter<T> + kExponentBias<T> - 1);
  V rest[kCount], half_scale[kCount], series[kCount];
  Unrolled<kCount>([&](int v) LATTICE_INLINE {
    const V held = AtMost(Splat(C::kMostExponent), AtLeast(Splat(C::kLeastExponent), x[v]));
    const V shifted = MulAdd(held, Splat<T>(1.4426950408889634), shifter), twos = shifted - shifter;
    rest[v] = MulAdd(twos, Splat(-C::kLn2Low), MulAdd(twos, Splat(-C::kLn2High), held));
    // Half of the power of two, since the whole may overflow where the result does not.
    half_scale[v] = BitCast<V>(BitCast<Bits<V>>(shifted) << kFractionBits<T>);
    series[v] = Splat(C::kExpm1[0]);
  });
  Unrolled<std::extent_v<decltype(C::kExpm1)> - 1>([&](int term) LATTICE_INLINE {
    const V coefficient = Splat(C::kExpm1[term + 1]);
    Unrolled<kCount>([&](int v)
                         LATTICE_INLINE { series[v] = MulAdd(series[v], rest[v], coefficient); });
  });
  Unrolled<kCount>([&](int v) LATTICE_INLINE {
    const V small = MulAdd(series[v], rest[v] * rest[v], rest[v]), scale = half_scale[v];
    const V half = (small + 1) * scale, half_less = MulAdd(small, scale, scale - T{0.5});
    exp[v] = half + half;
    expm1[v] = half_less + half_less;
  });
}

template <class V>
LATTICE_INLINE inline V Log(V x) {
  using T = Scalar<V>;
  using C = Constants<T>;
  constexpr T kInfinity = std::numeric_limits<T>::infinity();
  // x = 2^twos (1 + f) with 1 + f between the roots of 1/2 and 2, and ln(1 + f) = 2 atanh(s).
  const auto one = BitCast<Bits<V>>(Splat<T>(1)),
             root = BitCast<Bits<V>>(Splat<T>(0.7071067811865476));
  const Bits<V> exponent = (BitCast<Bits<V>>(x) + (one - root)) >> kFractionBits<T>;
  const V twos = BitCast<V>(exponent + BitCast<Bits<V>>(Splat(kShifter<T>))) -
                 (kShifter<T> + kExponentBias<T>);
  const V f = BitCast<V>(BitCast<Bits<V>>(x) - (exponent << kFractionBits<T>)+one) - 1;
  const V s = f / (f + 2), square = s * s;
  V series = {};
  Unrolled<C::kAtanhTerms>([&](int term) LATTICE_INLINE {
    const auto power = static_cast<T>((2 * (C::kAtanhTerms - term)) + 1);
    series = MulAdd(series, square, Splat<T>(2 / power));
  });
  const V fraction = MulAdd(s, MulAdd(series, square, -f), f);  // as 2 s = f - s f
  const V result = MulAdd(twos, Splat(C::kLn2High), MulAdd(twos, Splat(C::kLn2Low), fraction));
  const V not_positive = x == 0 ? Splat(-kInfinity) : Splat(std::numeric_limits<T>::quiet_NaN());
  return x > 0 ? (x < kInfinity ? result : x) : not_positive;
}

template <class V>
LATTICE_INLINE inline V Log1p(V x) {
  const V sum = x + 1, whole = Log(sum);
  const V lost = (x - (sum - 1)) / sum;  // in rounding the sum
  return Abs(whole) < std::numeric_limits<Scalar<V>>::infinity() ? whole + lost : whole;
}

template <class V>
LATTICE_INLINE inline V Sqrt(V x) {
  for (Index lane = 0; lane < kLanes<Scalar<V>>; lane++) x[lane] = std::sqrt(x[lane]);
  return x;
}

}  // namespace lattice
