// An array of fixed size whose set() returns a new version and leaves the old one readable
// (Baker's, as Conchon and Filliâtre present it). It suits backtracking.
//
//   const auto blank = parley::PersistentArray<int>::create(81, 0).value();
//   const auto tried = blank.set(40, 9).value();
//   int old = blank.get(40).value();  // 0
//
// Roles: all versions of one array belong to one thread at a time, since even get() writes.
// Time: constant on the version used last. Turning to another takes a step for each set() between
// the two, so it is slow for alternating between distant versions.
// Memory: one array, and a record for each set() between the versions that are alive and the one
// used last. An array that was moved from has size 0.

#ifndef PARLEY_PERSISTENT_ARRAY_H_
#define PARLEY_PERSISTENT_ARRAY_H_

#include <cstddef>
#include <memory>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "parley/base/internal/in_place.h"
#include "parley/persistent/internal/errors.h"
#include "parley/persistent/internal/shared.h"
#include "parley/persistent/internal/version.h"
#include "parley/persistent/restorable.h"

namespace parley {

template <Restorable T>
class PersistentArray {
 public:
  // Of size 0.
  PersistentArray() = default;

  // `size` copies of `value`. An impossible size gives kInvalidArgument.
  static absl::StatusOr<PersistentArray> create(std::size_t size, const T& value) {
    if (size > Cells().max_size()) return internal::impossible_size(kName, size);
    return PersistentArray(internal::Shared<Cells>::make(size, Cell{value}),
                           internal::Shared<internal::Version>::make());
  }

  std::size_t size() const noexcept { return cells_ ? cells_->size() : 0; }

  // A copy of the value. A bad index gives kOutOfRange, here and in set().
  absl::StatusOr<T> get(std::size_t index) const {
    if (index >= size()) return internal::bad_index(kName, index, size());
    const auto former_root = internal::reroot(version_);
    return absl::StatusOr<T>(internal::kInPlace, std::as_const((*cells_)[index].value));
  }

  // The version that differs from this one at `index`.
  absl::StatusOr<PersistentArray> set(std::size_t index, T value) const {
    if (index >= size()) return internal::bad_index(kName, index, size());
    auto write = std::make_unique<internal::Write<Cell*, T>>(&(*cells_)[index], std::move(value));
    const auto former_root = internal::reroot(version_);
    return PersistentArray(cells_, internal::advance(*version_, std::move(write)));
  }

 private:
  static constexpr const char* kName = "PersistentArray";

  struct Cell {
    T value;
  };
  using Cells = std::vector<Cell>;

  PersistentArray(internal::Shared<Cells> cells, internal::Shared<internal::Version> version)
      : cells_(std::move(cells)), version_(std::move(version)) {}

  internal::Shared<Cells> cells_;
  internal::Shared<internal::Version> version_;
};

}  // namespace parley

#endif  // PARLEY_PERSISTENT_ARRAY_H_
