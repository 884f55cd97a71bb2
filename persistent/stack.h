// An immutable stack. push() and pop() return a new version, which shares its values with the old.
//
//   const auto outer = parley::PersistentStack<std::string>().push("main");
//   const auto inner = outer.push("parse");
//   for (const std::string& frame : inner) print(frame);  // parse, main
//
// Roles: as for a std::shared_ptr<const T>. Any threads may read, copy and destroy versions that
// share values; assigning to one object needs that object to itself.
// Progress: wait-free, if the allocator is. Each call takes constant time, apart from freeing.
// Memory: a node for each push. A value is never copied once it is in, and is destroyed with the
// last version that holds it. A stack that was moved from is empty.

#ifndef PARLEY_PERSISTENT_STACK_H_
#define PARLEY_PERSISTENT_STACK_H_

#include <concepts>
#include <cstddef>
#include <memory>
#include <type_traits>
#include <utility>

#include "absl/status/statusor.h"
#include "parley/base/internal/forward_iterator.h"
#include "parley/persistent/internal/shared.h"

namespace parley {

template <typename T>
  requires std::is_object_v<T>
class PersistentStack {
  struct Node;

  struct Position {
    const T& get() const noexcept { return node->value; }
    void advance() noexcept { node = node->below.get(); }
    bool operator==(const Position&) const = default;

    const Node* node = nullptr;
  };

 public:
  // From the top down. It is valid while any version holds its value.
  using Iterator = internal::ForwardIterator<const T, Position>;

  PersistentStack() = default;

  // If an allocation throws, `value` is as it was.
  template <std::convertible_to<T> U = T>
  [[nodiscard]] PersistentStack push(U&& value) const {
    return PersistentStack(internal::Shared<Node>::make(*this, std::forward<U>(value)));
  }

  // The version without the top value. kOutOfRange if it is empty.
  absl::StatusOr<PersistentStack> pop() const {
    if (empty()) return absl::OutOfRangeError("pop() of an empty PersistentStack");
    return PersistentStack(top_->below);
  }

  // Never null, and valid while any version holds the value. kOutOfRange if it is empty.
  absl::StatusOr<const T*> top() const {
    if (empty()) return absl::OutOfRangeError("top() of an empty PersistentStack");
    return std::addressof(top_->value);
  }

  [[nodiscard]] bool empty() const noexcept { return !top_; }
  std::size_t size() const noexcept { return top_ ? top_->size : 0; }

  Iterator begin() const noexcept { return Iterator(Position{top_.get()}); }
  Iterator end() const noexcept { return {}; }

 private:
  struct Node {
    template <typename U>
    Node(const PersistentStack& rest, U&& pushed)
        : below(rest.top_), size(rest.size() + 1), value(std::forward<U>(pushed)) {}

    const internal::Shared<Node> below;
    const std::size_t size;
    const T value;
  };

  explicit PersistentStack(internal::Shared<Node> top) noexcept : top_(std::move(top)) {}

  internal::Shared<Node> top_;
};

}  // namespace parley

#endif  // PARLEY_PERSISTENT_STACK_H_
