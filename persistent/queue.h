// An immutable first-in, first-out queue (Hood and Melville's). push() and pop() return a new
// version, which shares its values with the old.
//
//   const auto both = parley::PersistentQueue<std::string>().push("first").push("second");
//   const auto rest = both.pop().value();
//   print(*rest.front().value());  // second; `both` still has two
//
// Roles: as for a std::shared_ptr<const T>. Any threads may read, copy and destroy versions that
// share values; assigning to one object needs that object to itself.
// Progress: wait-free, if the allocator is. Each call takes constant time, apart from freeing, on
// any version and however often that version is used.
// Memory: linear in size(). A value is never copied once it is in. A version may keep popped values
// alive, but no more than it holds. A queue that was moved from is empty.

#ifndef PARLEY_PERSISTENT_QUEUE_H_
#define PARLEY_PERSISTENT_QUEUE_H_

#include <concepts>
#include <cstddef>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>

#include "absl/status/statusor.h"
#include "parley/base/internal/forward_iterator.h"
#include "parley/persistent/internal/real_time_queue.h"
#include "parley/persistent/internal/shared.h"

namespace parley {

template <typename T>
  requires std::is_object_v<T>
class PersistentQueue {
  using Slot = std::optional<T>;
  using Core = internal::RealTimeQueue<Slot>;

  struct Position {
    const T& get() const noexcept { return *rest.front(); }
    void advance() { rest.pop(); }
    bool operator==(const Position& other) const noexcept {
      return rest.size() == other.rest.size();
    }

    Core rest;
  };

 public:
  // From the front. It pops a version of its own, so advancing allocates; if that throws, the
  // iterator can only be destroyed.
  using Iterator = internal::ForwardIterator<const T, Position>;

  PersistentQueue() = default;

  // If an allocation throws, `value` is as it was.
  template <std::convertible_to<T> U = T>
  [[nodiscard]] PersistentQueue push(U&& value) const {
    PersistentQueue pushed = *this;
    const auto slot = internal::Shared<Slot>::make();
    pushed.core_.push(slot);
    slot->emplace(std::forward<U>(value));
    return pushed;
  }

  // The version without the front value. kOutOfRange if it is empty.
  absl::StatusOr<PersistentQueue> pop() const {
    if (empty()) return absl::OutOfRangeError("pop() of an empty PersistentQueue");
    PersistentQueue popped = *this;
    popped.core_.pop();
    return popped;
  }

  // Never null, and valid while any version holds the value. kOutOfRange if it is empty.
  absl::StatusOr<const T*> front() const {
    if (empty()) return absl::OutOfRangeError("front() of an empty PersistentQueue");
    return std::addressof(*core_.front());
  }

  [[nodiscard]] bool empty() const noexcept { return core_.empty(); }
  std::size_t size() const noexcept { return core_.size(); }

  Iterator begin() const noexcept { return Iterator(Position{core_}); }
  Iterator end() const noexcept { return {}; }

 private:
  Core core_;
};

}  // namespace parley

#endif  // PARLEY_PERSISTENT_QUEUE_H_
