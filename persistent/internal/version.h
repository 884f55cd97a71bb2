// The tree of versions under PersistentArray and PersistentStore (Baker's shallow binding).
//
// The cells in memory hold the values of one version, the root. Every other version points towards
// the root, and holds the one change that turns the version it points to into itself. So a version
// lives as long as a handle to it does, or a version whose path to the root crosses it.

#ifndef PARLEY_PERSISTENT_INTERNAL_VERSION_H_
#define PARLEY_PERSISTENT_INTERNAL_VERSION_H_

#include <concepts>
#include <memory>
#include <utility>

#include "parley/persistent/internal/shared.h"

namespace parley::internal {

class Change {
 public:
  Change() = default;
  Change(const Change&) = delete;
  Change& operator=(const Change&) = delete;
  virtual ~Change() = default;

  // Makes the change, and turns this into its inverse.
  virtual void apply() noexcept = 0;
};

// `Pointer` leads to a cell, which has a member `value`.
template <typename Pointer, typename T>
class Write final : public Change {
 public:
  Write(Pointer cell, T&& value) : cell_(std::move(cell)), value_(std::move(value)) {}

  void apply() noexcept override { std::ranges::swap(cell_->value, value_); }

 private:
  Pointer cell_;
  T value_;
};

// The root has neither member.
struct Version {
  Shared<Version> next;
  std::unique_ptr<Change> change;
};

// Applies `change` to the root, and returns the new root. If this throws, nothing has changed.
[[nodiscard]] Shared<Version> advance(Version& root, std::unique_ptr<Change> change);

// Makes `target` the root, and returns the former one. Dropping that may run destructors of values,
// which may use the tree, so the caller keeps it until its own work is done.
[[nodiscard]] Shared<Version> reroot(Shared<Version> target) noexcept;

}  // namespace parley::internal

#endif  // PARLEY_PERSISTENT_INTERNAL_VERSION_H_
