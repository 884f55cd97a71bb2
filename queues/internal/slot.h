#ifndef PARLEY_QUEUES_INTERNAL_SLOT_H_
#define PARLEY_QUEUES_INTERNAL_SLOT_H_

#include <memory>
#include <optional>
#include <type_traits>
#include <utility>

namespace parley::internal {

// Room for a T. The structure knows whether one is there.
template <typename T>
class Slot {
 public:
  Slot() noexcept {}
  Slot(const Slot&) = delete;
  Slot& operator=(const Slot&) = delete;
  ~Slot() {}

  template <typename U>
  void put(U&& value) {
    std::construct_at(std::addressof(value_), std::forward<U>(value));
  }

  T& get() noexcept { return value_; }
  void destroy() noexcept { std::destroy_at(std::addressof(value_)); }

  std::optional<T> take() noexcept {
    std::optional<T> value(std::in_place, std::move(value_));
    destroy();
    return value;
  }

  // Undoes put(std::move(argument)).
  void give_back(T& argument) noexcept {
    if constexpr (std::is_nothrow_move_assignable_v<T>) {
      argument = std::move(value_);
    } else {
      std::destroy_at(std::addressof(argument));
      std::construct_at(std::addressof(argument), std::move(value_));
    }
    destroy();
  }

 private:
  union {
    T value_;
  };
};

}  // namespace parley::internal

#endif  // PARLEY_QUEUES_INTERNAL_SLOT_H_
