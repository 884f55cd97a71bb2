// Last-in, first-out stacks for any number of threads (Treiber's).
//
//   parley::Stack<Job> jobs;
//   jobs.push(std::move(job));
//   std::optional<Job> latest = jobs.try_pop();
//   for (Job& job : jobs.pop_all()) run(job);
//
// Roles: none. The calls are those of element.h, and the ones below.
// Progress: lock-free. Every call is linearizable.
// Memory: a node for each value, freed through hazard pointers.

#ifndef PARLEY_QUEUES_STACK_H_
#define PARLEY_QUEUES_STACK_H_

#include <cstddef>
#include <iterator>
#include <memory>
#include <ranges>
#include <utility>

#include "absl/status/statusor.h"
#include "parley/base/internal/forward_iterator.h"
#include "parley/queues/element.h"
#include "parley/queues/internal/capacity.h"
#include "parley/queues/internal/handles.h"
#include "parley/queues/internal/treiber.h"

namespace parley {

// What was taken from a stack in one step, top first. It owns the values.
template <Storable T>
class StackContents {
  struct Position {
    T& get() const noexcept { return node->slot.get(); }
    void advance() noexcept { node = node->below; }
    bool operator==(const Position&) const = default;

    internal::StackNode<T>* node = nullptr;
  };

 public:
  using Iterator = internal::ForwardIterator<T, Position>;

  explicit StackContents(internal::StackNode<T>* top = nullptr) noexcept : top_(top) {}
  StackContents(StackContents&& other) noexcept : top_(std::exchange(other.top_, nullptr)) {}
  StackContents& operator=(StackContents&& other) noexcept {
    const StackContents old(std::exchange(top_, std::exchange(other.top_, nullptr)));
    return *this;
  }
  ~StackContents() { internal::discard_stack(top_); }

  Iterator begin() const noexcept { return Iterator(Position{top_}); }
  Iterator end() const noexcept { return {}; }
  [[nodiscard]] bool empty() const noexcept { return top_ == nullptr; }

 private:
  internal::StackNode<T>* top_;
};

namespace internal {

template <typename Range, typename T>
concept BatchOf = std::ranges::forward_range<Range> && std::convertible_to<BatchElement<Range>, T>;

template <typename T, StackKind Kind>
class StackBase : public Container<Treiber<T, Kind>> {
 public:
  // Pushes all or none, in one step; the last ends up on top. An rvalue container is moved from,
  // and gets its values back if the push is refused, so there it must hold T itself. An lvalue or a
  // view is copied.
  template <BatchOf<T> Range>
    requires(Kind == StackKind::kPlain)
  void push_all(Range&& values) {
    this->core().try_push_all(std::forward<Range>(values));
  }
  template <BatchOf<T> Range>
    requires(Kind != StackKind::kPlain &&
             (!OwnedBatch<Range> || std::same_as<std::ranges::range_value_t<Range>, T>))
  [[nodiscard]] bool try_push_all(Range&& values) {
    return this->core().try_push_all(std::forward<Range>(values));
  }

  [[nodiscard]] StackContents<T> pop_all() noexcept {
    return StackContents<T>(this->core().pop_all());
  }

 protected:
  explicit StackBase(std::size_t capacity = 0)
      : Container<Treiber<T, Kind>>(std::in_place, capacity) {}
};

}  // namespace internal

template <Storable T>
class Stack : public internal::StackBase<T, internal::StackKind::kPlain> {
 public:
  Stack() = default;
};

// try_push() is refused when it holds exactly capacity() values.
template <Storable T>
class BoundedStack : public internal::StackBase<T, internal::StackKind::kBounded> {
 public:
  static absl::StatusOr<std::unique_ptr<BoundedStack>> create(std::size_t capacity) {
    absl::Status status = internal::check_capacity(capacity, sizeof(internal::StackNode<T>));
    if (!status.ok()) return status;
    return std::unique_ptr<BoundedStack>(new BoundedStack(capacity));
  }

 private:
  explicit BoundedStack(std::size_t capacity) : BoundedStack::StackBase(capacity) {}
};

// try_push() is refused once it is closed.
template <Storable T>
class ClosableStack : public internal::StackBase<T, internal::StackKind::kClosable> {
 public:
  ClosableStack() = default;

  // Returns what it held. Whatever precedes this is visible to a thread that finds it closed.
  StackContents<T> close() noexcept { return StackContents<T>(this->core().close()); }
  bool is_closed() const noexcept { return this->core().is_closed(); }
};

}  // namespace parley

#endif  // PARLEY_QUEUES_STACK_H_
