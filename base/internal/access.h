// Lets Parley's own layers reach what is behind a handle.

#ifndef PARLEY_BASE_INTERNAL_ACCESS_H_
#define PARLEY_BASE_INTERNAL_ACCESS_H_

#include <utility>

namespace parley::internal {

struct Access {
  template <typename Handle, typename Side>
  static Handle adopt(Side side) noexcept {
    return Handle(std::move(side));
  }

  template <typename Handle>
  static const auto& side(const Handle& handle) noexcept {
    return handle.side_;
  }

  template <typename Handle>
  static const auto& state(const Handle& handle) noexcept {
    return handle.state_;
  }

  // Leaves the handle empty. The caller must end that side.
  template <typename Handle>
  static auto release(Handle& handle) noexcept {
    return handle.move_out();
  }

  // The Sender or Receiver that a handle is made of.
  template <typename Half, typename Handle>
  static Half& half(Handle& handle) noexcept {
    return handle;
  }
};

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_ACCESS_H_
