// Runs a local model, which lattice_agg/engine/instructions.py has translated into instructions.
//
// Each instruction is one tight loop over a piece of the lattice that fits the first cache, so
// decoding it costs next to nothing per cell.
#pragma once

#include <cmath>
#include <vector>

#include "elementary.h"
#include "grid.h"

namespace lattice {

// In the order of OPERATIONS there. Truth is 1 and falsehood 0.
enum class Operation : std::int32_t {  // NOLINT(performance-enum-size): it is read from a buffer
  kAdd,
  kSub,
  kMul,
  kDiv,
  kMulAdd,
  kMulMul,
  kMax,
  kMin,
  kLess,
  kLessOrEqual,
  kEqual,
  kSelect,
  kAbs,
  kSqrt,
  kExp,       // of a * b
  kExpExpm1,  // the same, and its expm1 as the second result
  kLog,
  kLog1p,
  kPow,
  kFloor,
  kSin,
  kCos,
  kTan,
  kAtan,
  kErf,
};

// An operand from 0 up is a slot: the species, then the maps, then the temporaries.
// -1, -2, ... are the constants.
struct Instruction {
  Operation operation;
  std::int32_t result, second_result, a, b, c;
};

template <class T>
struct Program {
  const Instruction* instructions;
  Index length;
  const T* constants;
  const std::int32_t* outputs;  // per species, the temporary that holds its next value
  Index species, maps, temporaries;
};

template <class T>
class Interpreter {
 public:
  static constexpr Index kPiece = 2048 / sizeof(T);  // cells

  explicit Interpreter(const Program<T>& program)
      : program_(program),
        room_(program.temporaries * kSpacing),
        slots_(program.species + program.maps + program.temporaries) {
    for (Index slot = 0; slot < program.temporaries; slot++) {
      slots_[program.species + program.maps + slot] = room_.get() + (slot * kSpacing);
    }
  }

  // Applies the model to `count` cells from `at` on, in the fields of the species and the maps.
  // Some cells beyond them are read, within a field's slack, and their results ignored.
  void Run(const std::vector<Field<T>>& fields, Index at, Index count) {
    for (std::size_t slot = 0; slot < fields.size(); slot++) slots_[slot] = fields[slot].get() + at;
    for (Index line = 0; line < program_.length; line++)
      Execute(program_.instructions[line], count);
  }

  [[nodiscard]] const T* Output(Index species) const { return slots_[program_.outputs[species]]; }

 private:
  using V = Vec<T>;
  static constexpr int kSideBySide = 4;
  static constexpr int kExpsSideBySide = kVectorBytes == 32 ? 8 : 4;  // as measured
  static constexpr Index kWidth = kLanes<T>;
  static constexpr Index kSpacing = kPiece + (64 / sizeof(T));  // keeps addresses from aliasing

  // Calls `loop` with one reader per operand, so that it is compiled for each mix of constants.
  template <class Loop>
  LATTICE_INLINE void Bind(const Loop& loop) const {
    loop();
  }

  template <class Loop, class... Rest>
  LATTICE_INLINE void Bind(const Loop& loop, std::int32_t operand, Rest... rest) const {
    const auto with = [&](auto reader) LATTICE_INLINE {
      Bind([&](auto... others) LATTICE_INLINE { loop(reader, others...); }, rest...);
    };
    if (operand < 0) {
      with([value = Splat(program_.constants[-1 - operand])](Index)
               LATTICE_INLINE { return value; });
    } else {
      with([cells = slots_[operand]](Index at) LATTICE_INLINE { return Load(cells + at); });
    }
  }

  template <class Function, class... Operands>
  void Map(T* result, Index count, Function function, Operands... operands) const {
    const auto loop = [&](auto... read) LATTICE_INLINE {
      for (Index first = 0; first < count; first += kSideBySide * kWidth) {
        Unrolled<kSideBySide>([&](int v) LATTICE_INLINE {
          Store(result + first + (v * kWidth), function(read(first + (v * kWidth))...));
        });
      }
    };
    Bind(loop, operands...);
  }

  // For what only the C library offers, one cell at a time.
  template <class Function>
  void MapCells(const Instruction& line, Index count, Function function) const {
    const auto read = [&](std::int32_t operand, Index at) {
      return operand < 0 ? program_.constants[-1 - operand] : slots_[operand][at];
    };
    constexpr Index kGroup = kSideBySide * kWidth;
    T* result = slots_[line.result];
    for (Index at = 0; at < count; at++) result[at] = function(read(line.a, at), read(line.b, at));
    std::fill(result + count, result + ((count + kGroup - 1) / kGroup * kGroup), 0);
  }

  template <bool kBoth>
  void Exp(const Instruction& line, Index count) const {
    T *result = slots_[line.result], *second = slots_[line.second_result];
    const auto loop = [&](auto a, auto b) LATTICE_INLINE {
      for (Index first = 0; first < count; first += kExpsSideBySide * kWidth) {
        V x[kExpsSideBySide], exp[kExpsSideBySide], expm1[kExpsSideBySide];
        const auto at = [&](int v) LATTICE_INLINE { return first + (v * kWidth); };
        Unrolled<kExpsSideBySide>([&](int v) LATTICE_INLINE { x[v] = a(at(v)) * b(at(v)); });
        Exponentials(x, exp, expm1);
        Unrolled<kExpsSideBySide>([&](int v) LATTICE_INLINE {
          Store(result + at(v), exp[v]);
          if (kBoth) Store(second + at(v), expm1[v]);
        });
      }
    };
    Bind(loop, line.a, line.b);
  }

  void Divide(const Instruction& line, Index count) const {
    constexpr T kModerate = 1e18;
    const T divisor = line.b < 0 ? program_.constants[-1 - line.b] : 0;
    if (!kFusesMulAdd || !(std::abs(divisor) < kModerate && std::abs(divisor) > 1 / kModerate)) {
      return Map(slots_[line.result], count, [](V a, V b) { return a / b; }, line.a, line.b);
    }
    // Far quicker than dividing, and the exact remainder corrects the rounding (Markstein).
    const auto divide = [minus = Splat(-divisor), inverse = Splat(1 / divisor)](V a) {
      const V rough = a * inverse, exact = MulAdd(MulAdd(rough, minus, a), inverse, rough);
      return IsNumber(exact) ? exact : rough;
    };
    Map(slots_[line.result], count, divide, line.a);
  }

  void Execute(const Instruction& line, Index count) const {
    T* to = slots_[line.result];
    const auto one = [&](auto function) { Map(to, count, function, line.a); };
    const auto two = [&](auto function) { Map(to, count, function, line.a, line.b); };
    const auto three = [&](auto function) { Map(to, count, function, line.a, line.b, line.c); };
    const auto by_cell = [&](auto function) { MapCells(line, count, function); };
    switch (line.operation) {
      case Operation::kAdd: return two([](V a, V b) { return a + b; });
      case Operation::kSub: return two([](V a, V b) { return a - b; });
      case Operation::kMul: return two([](V a, V b) { return a * b; });
      case Operation::kDiv: return Divide(line, count);
      case Operation::kMulAdd: return three([](V a, V b, V c) { return MulAdd(a, b, c); });
      case Operation::kMulMul: return three([](V a, V b, V c) { return a * b * c; });
      case Operation::kMax: return two([](V a, V b) { return IsNumber(a) ? AtLeast(a, b) : a; });
      case Operation::kMin: return two([](V a, V b) { return IsNumber(a) ? AtMost(a, b) : a; });
      case Operation::kLess: return two([](V a, V b) { return a < b ? Splat<T>(1) : V{}; });
      case Operation::kLessOrEqual: return two([](V a, V b) { return a <= b ? Splat<T>(1) : V{}; });
      case Operation::kEqual: return two([](V a, V b) { return a == b ? Splat<T>(1) : V{}; });
      case Operation::kSelect: return three([](V which, V a, V b) { return which == 0 ? a : b; });
      case Operation::kAbs: return one([](V a) { return Abs(a); });
      case Operation::kSqrt: return one([](V a) { return Sqrt(a); });
      case Operation::kExp: return Exp<false>(line, count);
      case Operation::kExpExpm1: return Exp<true>(line, count);
      case Operation::kLog: return one([](V a) LATTICE_INLINE { return Log(a); });
      case Operation::kLog1p: return one([](V a) LATTICE_INLINE { return Log1p(a); });
      case Operation::kPow: return by_cell([](T a, T b) { return std::pow(a, b); });
      case Operation::kFloor: return by_cell([](T a, T) { return std::floor(a); });
      case Operation::kSin: return by_cell([](T a, T) { return std::sin(a); });
      case Operation::kCos: return by_cell([](T a, T) { return std::cos(a); });
      case Operation::kTan: return by_cell([](T a, T) { return std::tan(a); });
      case Operation::kAtan: return by_cell([](T a, T) { return std::atan(a); });
      case Operation::kErf: return by_cell([](T a, T) { return std::erf(a); });
    }
  }

  Program<T> program_;
  Field<T> room_;
  std::vector<T*> slots_;
};

}  // namespace lattice
