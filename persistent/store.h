// Mutable references of any types, whose values can be captured together and restored later (the
// store of Allain, Clément, Moine and Scherer).
//
//   parley::PersistentStore store;
//   const parley::PersistentStore::Ref<int> depth = store.make_ref(0);
//   const parley::PersistentStore::Snapshot before = store.capture();
//   absl::Status status = store.set(depth, 1);
//   status.Update(store.restore(before));  // 0 again
//
// Roles: a store, its references and its snapshots belong to one thread at a time.
// Time: constant, except that restore() takes a step for each record between the two states.
// Memory: while a snapshot is alive, the first set() of a reference after each capture() or
// restore() makes a record. It is freed once it lies between no snapshot and the present state.
//
// A Ref or Snapshot that is empty, or of another store, gives kInvalidArgument and changes nothing.

#ifndef PARLEY_PERSISTENT_STORE_H_
#define PARLEY_PERSISTENT_STORE_H_

#include <concepts>
#include <cstdint>
#include <memory>
#include <type_traits>
#include <utility>

#include "absl/status/statusor.h"
#include "parley/base/internal/in_place.h"
#include "parley/persistent/internal/shared.h"
#include "parley/persistent/internal/version.h"
#include "parley/persistent/restorable.h"

namespace parley {

class PersistentStore {
  // References and snapshots keep it allocated, so that a later store cannot take its address.
  struct Identity {};

  template <typename T>
  struct Cell {
    Cell(internal::Shared<Identity> store, T&& first)
        : owner(std::move(store)), value(std::move(first)) {}

    const internal::Shared<Identity> owner;
    std::uint64_t recorded_in = 0;  // The generation of its latest record.
    T value;
  };

 public:
  // Copies name the same value, and compare equal. T may be incomplete here, so that values can
  // refer to each other; references are counted, so a cycle of them is never freed.
  template <typename T>
    requires std::is_object_v<T>
  class Ref {
   public:
    // Not defaulted: clang would need T to be complete.
    bool operator==(const Ref& other) const noexcept { return cell_ == other.cell_; }

   private:
    friend PersistentStore;

    internal::Shared<Cell<T>> cell_;
  };

  class Snapshot {
    friend PersistentStore;

    internal::Shared<Identity> owner_;
    internal::Shared<internal::Version> version_;
  };

  // References and snapshots follow a move. The store that was moved from is a new one.
  PersistentStore() = default;
  PersistentStore(PersistentStore&&) = default;
  PersistentStore& operator=(PersistentStore&&) = default;

  // In snapshots older than itself, the reference has this first value.
  template <Restorable T>
  [[nodiscard]] Ref<T> make_ref(T value) {
    start();
    Ref<T> ref;
    ref.cell_ = internal::Shared<Cell<T>>::make(identity_, std::move(value));
    return ref;
  }

  // A copy of the value.
  template <Restorable T>
  absl::StatusOr<T> get(const Ref<T>& ref) const {
    if (!owns(ref)) return refuse("Ref", !ref.cell_);
    return absl::StatusOr<T>(internal::kInPlace, std::as_const(ref.cell_->value));
  }

  // If an allocation throws, the store has not changed.
  template <Restorable T>
  absl::Status set(const Ref<T>& ref, std::type_identity_t<T> value) {
    if (!owns(ref)) return refuse("Ref", !ref.cell_);
    Cell<T>& cell = *ref.cell_;
    // No snapshot needs the old value if none was taken since the last record, or none is alive.
    if (cell.recorded_in == generation_ || root_.is_sole()) {
      std::ranges::swap(cell.value, value);
    } else {
      using Write = internal::Write<internal::Shared<Cell<T>>, T>;
      root_ = internal::advance(*root_, std::make_unique<Write>(ref.cell_, std::move(value)));
      cell.recorded_in = generation_;
    }
    return absl::OkStatus();
  }

  [[nodiscard]] Snapshot capture();

  // Gives every reference the value it had then. All snapshots stay valid, later ones too.
  absl::Status restore(const Snapshot& snapshot);

 private:
  template <typename T>
  bool owns(const Ref<T>& ref) const noexcept {
    return ref.cell_ && ref.cell_->owner == identity_;
  }

  void start();
  static absl::Status refuse(const char* what, bool empty);

  // Both are null until start().
  internal::Shared<Identity> identity_;
  internal::Shared<internal::Version> root_;
  std::uint64_t generation_ = 1;  // Rises with each capture() and restore().
};

}  // namespace parley

#endif  // PARLEY_PERSISTENT_STORE_H_
