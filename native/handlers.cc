// What JAX calls. lattice_agg/engine/native/calls.py gives the operands, in the order read here.
#include <cmath>
#include <exception>
#include <string>

#include "member.h"
#include "xla/ffi/api/ffi.h"

namespace ffi = xla::ffi;

namespace lattice {
namespace {

class Operands {
 public:
  Operands(ffi::RemainingArgs operands, ffi::RemainingRets results)
      : operands_(operands), results_(results) {}

  ffi::AnyBuffer Next() { return operands_.get<ffi::AnyBuffer>(read_++).value(); }

  // Null for an empty array.
  template <class T>
  const T* NextArray() {
    const ffi::AnyBuffer buffer = Next();
    return buffer.element_count() == 0 ? nullptr : Data<T>(buffer);
  }

  template <class T>
  T NextNumber() {
    return *Data<T>(Next());
  }

  ffi::AnyBuffer NextResult() { return *results_.get<ffi::AnyBuffer>(written_++).value(); }

  template <class T>
  static T* Data(const ffi::AnyBuffer& buffer) {
    return static_cast<T*>(buffer.untyped_data());
  }

 private:
  ffi::RemainingArgs operands_;
  ffi::RemainingRets results_;
  std::size_t read_ = 0, written_ = 0;
};

template <class T>
Grid<T> ReadGrid(Operands& operands) {
  const auto* sizes = operands.NextArray<std::int32_t>();
  Grid<T> grid{};
  grid.form = static_cast<Form>(sizes[0]);
  grid.periodic = sizes[1] != 0;
  grid.rows = sizes[2];
  grid.columns = sizes[3];
  grid.origin = sizes[4];
  grid.reach = sizes[5];
  grid.kinds = operands.NextArray<std::int32_t>();
  grid.offsets = operands.NextArray<std::int32_t>();
  grid.sources = operands.NextArray<std::int32_t>();
  const ffi::AnyBuffer blocked = operands.Next(), shares = operands.Next();
  grid.blocked = Operands::Data<T>(blocked);
  grid.kind_count = blocked.dimensions()[0];
  grid.stride = blocked.dimensions()[1];
  grid.shares = Operands::Data<T>(shares);
  grid.moves = shares.dimensions()[0];
  grid.accepted = operands.NextArray<T>();
  grid.scales = operands.NextArray<T>();
  grid.lowest = operands.NextNumber<T>();
  return grid;
}

// What both handlers are given first.
template <class T>
struct Call {
  explicit Call(Operands& operands)
      : state(operands.Next()),
        grid(ReadGrid<T>(operands)),
        mobility(operands.NextArray<T>()),
        k(operands.NextNumber<std::int32_t>()),
        team(UsefulThreads(grid, operands.NextNumber<std::int32_t>())) {}

  ffi::AnyBuffer state;
  Grid<T> grid;
  const T* mobility;
  Index k;
  Team team;
};

// k steps of one species.
struct Disperse {
  template <class T>
  static void Run(Operands& operands) {
    Call<T> call(operands);
    const Grid<T>& grid = call.grid;
    const T* before = Operands::Data<T>(call.state);
    T* after = Operands::Data<T>(operands.NextResult());
    Walker<T> walker(grid, call.team);
    Field<T> field(grid.size());
    call.team.Share(grid.rows,
                    [&](Index /*rank*/, Index row) { ReadRow(grid, before, field.get(), row); });
    walker.Walk(field, *call.mobility, call.k);
    call.team.Share(grid.rows,
                    [&](Index /*rank*/, Index row) { WriteRow(grid, field.get(), after, row); });
  }
};

// Generations until `Limits` in calls.py says to stop.
struct Generations {
  enum class Spread : std::uint8_t { kNone, kAbsolute, kRelative };

  template <class T>
  static Program<T> ReadProgram(Operands& operands, Index species, Index maps) {
    const ffi::AnyBuffer code = operands.Next();
    const auto* constants = operands.NextArray<T>();
    const auto* outputs = operands.NextArray<std::int32_t>();
    const Index temporaries = operands.NextNumber<std::int32_t>();
    return {Operands::Data<Instruction>(code),
            code.dimensions()[0],
            constants,
            outputs,
            species,
            maps,
            temporaries};
  }

  template <class T>
  static void Run(Operands& operands) {
    Call<T> call(operands);
    const ffi::AnyBuffer maps = operands.Next();
    const Index species = call.state.dimensions()[0];
    const Program<T> program = ReadProgram<T>(operands, species, maps.dimensions()[0]);
    const bool grow_first = operands.NextNumber<std::int32_t>() != 0;
    const auto spread = static_cast<Spread>(operands.NextNumber<std::int32_t>());
    const double cells = operands.NextNumber<std::int32_t>();
    auto streak = operands.NextNumber<std::int32_t>();
    const auto most_generations = operands.NextNumber<std::int32_t>();
    const auto longest_streak = operands.NextNumber<std::int32_t>();
    const auto low = operands.NextNumber<double>(), high = operands.NextNumber<double>();
    const auto even_below = operands.NextNumber<double>();
    const auto least_unit = operands.NextNumber<double>(), noise = operands.NextNumber<double>();
    const bool watchful = !std::isnan(high);

    T* after = Operands::Data<T>(operands.NextResult());
    const ffi::AnyBuffer record = operands.NextResult();
    const Index length = record.dimensions()[0], width = record.dimensions()[1];
    std::fill_n(Operands::Data<double>(record), length * width, 0);

    Member<T> member(call.grid, program, Operands::Data<T>(call.state), Operands::Data<T>(maps),
                     call.team);
    std::int32_t done = 0;
    bool negative = false;
    for (bool stop = false; done < most_generations && !stop; done++) {
      double* row = Operands::Data<double>(record) + (std::min<Index>(done, length - 1) * width);
      const std::vector<double>& totals = member.Advance(call.mobility, call.k, grow_first);
      double variance = 0, largest = 0;
      for (Index s = 0; s < species; s++) {
        const double mean = (row[s] = totals[s]) / cells;
        if (spread != Spread::kNone) {
          const double unit =
              spread == Spread::kRelative ? std::max(std::abs(mean), least_unit) : 1;
          variance += member.Squares(s, mean, unit) / cells;
        }
        largest = std::max(largest, std::abs(mean));
        stop |= watchful && (mean < low || !(std::abs(mean) <= high));
      }
      if (spread != Spread::kNone) {
        row[species] = variance;
        streak = variance < even_below ? streak + 1 : 0;
      }
      for (Index s = 0; s < species && !negative && !std::isnan(noise); s++) {
        negative = member.AnyBelow(s, -noise * largest);
      }
      stop |= watchful && (negative || streak >= longest_streak);
    }
    member.Write(after);
    *Operands::Data<std::int32_t>(operands.NextResult()) = done;
    *Operands::Data<std::int32_t>(operands.NextResult()) = streak;
    *Operands::Data<std::int32_t>(operands.NextResult()) = negative ? 1 : 0;
  }
};

template <class Job>
ffi::Error Handle(ffi::RemainingArgs given, ffi::RemainingRets results) {
  const FlushSubnormals flush;
  Operands operands(given, results);
  try {
    if (given.get<ffi::AnyBuffer>(0)->element_type() == ffi::F64) {
      Job::template Run<double>(operands);
    } else {
      Job::template Run<float>(operands);
    }
  } catch (const std::bad_alloc&) {
    return {ffi::ErrorCode::kResourceExhausted, "Out of memory in the native kernel"};
  } catch (const std::exception& error) {
    return ffi::Error::Internal(error.what());
  }
  return ffi::Error::Success();
}

}  // namespace
}  // namespace lattice

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(lattice_disperse, lattice::Handle<lattice::Disperse>,
                              ffi::Ffi::Bind().RemainingArgs().RemainingRets());
XLA_FFI_DEFINE_HANDLER_SYMBOL(lattice_generations, lattice::Handle<lattice::Generations>,
                              ffi::Ffi::Bind().RemainingArgs().RemainingRets());

// Raised with each change of the operands, so that a stale build is refused: see library.py.
extern "C" int lattice_interface() { return 2; }

// The widest vectors that this processor and its operating system offer, in bytes.
// Only the portable copy of the library may be asked.
extern "C" int lattice_widest_vectors() {
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) return 64;
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 32;
#endif
  return 16;
}

#pragma GCC visibility pop
