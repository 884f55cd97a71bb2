// Roles as types. A structure with roles lives as long as any of its handles.

#ifndef PARLEY_QUEUES_INTERNAL_HANDLES_H_
#define PARLEY_QUEUES_INTERNAL_HANDLES_H_

#include <concepts>
#include <cstddef>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>

#include "parley/base/internal/atomics.h"
#include "parley/queues/internal/unopened.h"

namespace parley::internal {

// A role for one thread is move-only. One for many is copyable, and a copy may be shared too.
enum class Threads { kOne, kMany };

template <typename Core, Threads N>
class Handle {
 public:
  // One that is connected to nothing.
  Handle() = default;
  explicit Handle(std::shared_ptr<Core> core) noexcept : core_(std::move(core)) {}

  Handle(Handle&&) noexcept = default;
  Handle& operator=(Handle&&) noexcept = default;
  Handle(const Handle&)
    requires(N == Threads::kMany)
  = default;
  Handle& operator=(const Handle&)
    requires(N == Threads::kMany)
  = default;
  ~Handle() = default;

  // Only in a bounded structure.
  std::size_t capacity() const noexcept
    requires Core::kBounded
  {
    return core().capacity();
  }

 protected:
  Core& core() const noexcept {
    if (core_ == nullptr) [[unlikely]] {
      die("this handle was moved from, or never connected");
    }
    return *core_;
  }

 private:
  std::shared_ptr<Core> core_;
};

// Gives Self push() if its core never refuses, and otherwise try_push(). A core's own try_push()
// takes an lvalue, and moves from it only if it succeeds.
template <typename Self, typename Core>
class Pushes {
  using T = typename Core::Value;

 public:
  // Only where nothing is refused: the structure is neither bounded nor closable.
  void push(T&& value)
    requires(!Core::kRefuses)
  {
    put(value);
  }
  void push(const T& value)
    requires(!Core::kRefuses && std::copy_constructible<T>)
  {
    push(T(value));
  }

  // Only in a bounded or closable structure. A refusal leaves `value` as it was.
  [[nodiscard]] bool try_push(T&& value)
    requires Core::kRefuses
  {
    return put(value);
  }
  [[nodiscard]] bool try_push(const T& value)
    requires(Core::kRefuses && std::copy_constructible<T>)
  {
    return try_push(T(value));
  }

  // A refusal would destroy the converted value. Convert it first.
  template <std::convertible_to<T> U>
    requires(!std::is_reference_v<U> && !std::same_as<U, T> && !std::copy_constructible<U>)
  bool try_push(U&& value) = delete;

 private:
  friend Self;

  Pushes() = default;

  bool put(T& value) { return static_cast<Self&>(*this).core().try_push(value); }
};

template <typename Core, Threads N>
class Producer : public Handle<Core, N>, public Pushes<Producer<Core, N>, Core> {
 public:
  Producer() = default;
  explicit Producer(std::shared_ptr<Core> core) noexcept : Handle<Core, N>(std::move(core)) {}

  [[nodiscard]] bool empty() const
    requires Core::kAnyoneSeesEmpty
  {
    return this->core().empty();
  }

 private:
  friend Pushes<Producer, Core>;
  PARLEY_EXPLAIN_UNOPENED(Producer);
};

template <typename Core, Threads N>
class Consumer : public Handle<Core, N> {
 public:
  using Handle<Core, N>::Handle;

  [[nodiscard]] std::optional<typename Core::Value> try_pop() { return this->core().try_pop(); }
  [[nodiscard]] bool empty() const { return this->core().empty(); }
};

template <typename First, typename Second, typename Core>
std::pair<First, Second> make_handles(const std::shared_ptr<Core>& core) {
  return {First(core), Second(core)};
}

// The calls of a structure that any thread may use in any way.
template <typename Core>
class Container : public Pushes<Container<Core>, Core> {
  using T = typename Core::Value;

 public:
  Container(const Container&) = delete;
  Container& operator=(const Container&) = delete;

  // In line: g++ returns a small optional through memory, and stalls on reading it back.
  [[nodiscard]] PARLEY_ALWAYS_INLINE std::optional<T> try_pop() { return core_.try_pop(); }
  [[nodiscard]] bool empty() const { return core_.empty(); }

  // Only in a bounded structure.
  std::size_t capacity() const noexcept
    requires Core::kBounded
  {
    return core_.capacity();
  }

 protected:
  template <typename... Args>
  explicit Container(std::in_place_t /*tag*/, Args&&... args)
      : core_(std::forward<Args>(args)...) {}
  ~Container() = default;

  Core& core() noexcept { return core_; }
  const Core& core() const noexcept { return core_; }

 private:
  friend Pushes<Container, Core>;

  Core core_;
};

template <typename Core, Threads N>
inline constexpr bool kIsFirstEnd<Producer<Core, N>> = true;

}  // namespace parley::internal

#endif  // PARLEY_QUEUES_INTERNAL_HANDLES_H_
