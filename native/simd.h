// Vectors as wide as the instruction set that this copy of the library is compiled for.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <type_traits>
#include <utility>

#if defined(__x86_64__)
#include <immintrin.h>
#endif

#define LATTICE_INLINE __attribute__((always_inline))

namespace lattice {

#if defined(__AVX512F__)
constexpr int kVectorBytes = 64;
#elif defined(__AVX2__)
constexpr int kVectorBytes = 32;
#else
constexpr int kVectorBytes = 16;
#endif

constexpr bool kFusesMulAdd = kVectorBytes > 16;

using Index = std::ptrdiff_t;

template <class T>
struct VectorOf {
  // NOLINTNEXTLINE(modernize-use-using): GCC drops the attribute from an alias
  typedef T Type __attribute__((vector_size(kVectorBytes)));
};
template <class T>
using Vec = typename VectorOf<T>::Type;
template <class V>
using Scalar = std::decay_t<decltype(V{}[0])>;
template <class V>
using Bits = Vec<std::conditional_t<sizeof(Scalar<V>) == 8, std::uint64_t, std::uint32_t>>;
template <class T>
constexpr Index kLanes = kVectorBytes / sizeof(T);

template <class To, class From>
LATTICE_INLINE inline To BitCast(From value) {
  return reinterpret_cast<To>(value);
}

template <class V>
LATTICE_INLINE inline auto IsNumber(V value) {
  return value == value;  // NOLINT(misc-redundant-expression)
}

template <class T>
LATTICE_INLINE inline Vec<T> Load(const T* from) {
  Vec<T> value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

template <class T>
LATTICE_INLINE inline void Store(T* to, Vec<T> value) {
  // Typed, unlike memcpy, so that the compiler knows that no pointer or count has changed.
  // NOLINTNEXTLINE(modernize-use-using)
  typedef T Unaligned __attribute__((vector_size(kVectorBytes), aligned(sizeof(T))));
  *reinterpret_cast<Unaligned*>(to) = value;
}

template <class T>
LATTICE_INLINE inline Vec<T> Splat(T value) {
  return value - Vec<T>{};
}

// a * b + c. The compiler fuses nothing by itself, so AVX2 and AVX-512 round alike.
template <class V>
LATTICE_INLINE inline V MulAdd(V a, V b, V c) {
#if defined(__AVX512F__)
  if constexpr (sizeof(Scalar<V>) == 8) {
    return _mm512_fmadd_pd(a, b, c);
  } else {
    return _mm512_fmadd_ps(a, b, c);
  }
#elif defined(__AVX2__)
  if constexpr (sizeof(Scalar<V>) == 8) {
    return _mm256_fmadd_pd(a, b, c);
  } else {
    return _mm256_fmadd_ps(a, b, c);
  }
#else
  return (a * b) + c;
#endif
}

// The larger of the two, and `value` if either is NaN.
template <class V>
LATTICE_INLINE inline V AtLeast(V least, V value) {
#if defined(__AVX512F__)
  if constexpr (sizeof(Scalar<V>) == 8) {
    return _mm512_maskz_max_pd(0xFF, least, value);
  } else {
    return _mm512_maskz_max_ps(0xFFFF, least, value);
  }
#elif defined(__AVX2__)
  if constexpr (sizeof(Scalar<V>) == 8) {
    return _mm256_max_pd(least, value);
  } else {
    return _mm256_max_ps(least, value);
  }
#else
  return least > value ? least : value;
#endif
}

// The smaller of the two, and `value` if either is NaN.
template <class V>
LATTICE_INLINE inline V AtMost(V most, V value) {
#if defined(__AVX512F__)
  if constexpr (sizeof(Scalar<V>) == 8) {
    return _mm512_maskz_min_pd(0xFF, most, value);
  } else {
    return _mm512_maskz_min_ps(0xFFFF, most, value);
  }
#elif defined(__AVX2__)
  if constexpr (sizeof(Scalar<V>) == 8) {
    return _mm256_min_pd(most, value);
  } else {
    return _mm256_min_ps(most, value);
  }
#else
  return most < value ? most : value;
#endif
}

template <class V>
LATTICE_INLINE inline V Abs(V value) {
  return BitCast<V>(BitCast<Bits<V>>(value) & ~BitCast<Bits<V>>(Splat<Scalar<V>>(-0.0)));
}

template <class V>
LATTICE_INLINE inline double SumOfLanes(V value) {
  constexpr Index kCount = kLanes<Scalar<V>>;
  double sums[kCount];
  for (Index lane = 0; lane < kCount; lane++) sums[lane] = value[lane];
  for (Index half = kCount / 2; half > 0; half /= 2) {
    for (Index lane = 0; lane < half; lane++) sums[lane] += sums[lane + half];
  }
  return sums[0];
}

// Lanes kBy, kBy + 1, ... of `first` followed by `second`.
template <int kBy, class V, std::size_t... kLane>
LATTICE_INLINE inline V Window(V first, V second, std::index_sequence<kLane...> /*lanes*/) {
#if defined(__clang__)
  return __builtin_shufflevector(first, second, (kLane + kBy)...);
#else
  return __builtin_shuffle(first, second, Bits<V>{(kLane + kBy)...});
#endif
}

// For two vectors side by side in a row: the cells to the right of those in the first,
// and the cells to the left of those in the second.
template <class V>
LATTICE_INLINE inline void Neighbours(V first, V second, V& right_of_first, V& left_of_second) {
  using T = Scalar<V>;
#if defined(__AVX512F__)
  constexpr int kWords = sizeof(T) / 4;
  const auto low = BitCast<__m512i>(first), high = BitCast<__m512i>(second);
  right_of_first = BitCast<V>(_mm512_maskz_alignr_epi32(0xFFFF, high, low, kWords));
  left_of_second = BitCast<V>(_mm512_maskz_alignr_epi32(0xFFFF, high, low, 16 - kWords));
#elif defined(__AVX2__)
  const __m256i middle =
      _mm256_permute2x128_si256(BitCast<__m256i>(first), BitCast<__m256i>(second), 0x21);
  right_of_first = BitCast<V>(_mm256_alignr_epi8(middle, BitCast<__m256i>(first), sizeof(T)));
  left_of_second = BitCast<V>(_mm256_alignr_epi8(BitCast<__m256i>(second), middle, 16 - sizeof(T)));
#else
  constexpr auto kAll = std::make_index_sequence<kLanes<T>>();
  right_of_first = Window<1>(first, second, kAll);
  left_of_second = Window<kLanes<T> - 1>(first, second, kAll);
#endif
}

// Calls `body` with 0, 1, ... kCount - 1 in straight-line code, which keeps arrays in registers.
template <int kCount, class Body>
LATTICE_INLINE inline void Unrolled(const Body& body) {
  if constexpr (kCount > 0) {
    Unrolled<kCount - 1>(body);
    body(kCount - 1);
  }
}

// Treats subnormal numbers as zero while it lives, as XLA does. They are slow on many processors.
class FlushSubnormals {
 public:
  FlushSubnormals() : before_(Read()) { Write(before_ | kFlush); }
  ~FlushSubnormals() { Write(before_); }
  FlushSubnormals(const FlushSubnormals&) = delete;
  FlushSubnormals& operator=(const FlushSubnormals&) = delete;

 private:
#if defined(__x86_64__)
  static constexpr std::uint64_t kFlush = 0x8040;
  static std::uint64_t Read() { return _mm_getcsr(); }
  static void Write(std::uint64_t mode) { _mm_setcsr(static_cast<unsigned>(mode)); }
#elif defined(__aarch64__)
  static constexpr std::uint64_t kFlush = 1U << 24U;
  static std::uint64_t Read() {
    std::uint64_t mode = 0;
    asm volatile("mrs %0, fpcr" : "=r"(mode));
    return mode;
  }
  static void Write(std::uint64_t mode) { asm volatile("msr fpcr, %0" : : "r"(mode)); }
#else
  static constexpr std::uint64_t kFlush = 0;
  static std::uint64_t Read() { return 0; }
  static void Write(std::uint64_t /*mode*/) {}
#endif
  std::uint64_t before_;
};

}  // namespace lattice
