// Counts the fibers of a map_limited(), which all run on one thread.

#ifndef PARLEY_FIBERS_INTERNAL_PLACES_H_
#define PARLEY_FIBERS_INTERNAL_PLACES_H_

#include <cstddef>
#include <utility>

#include "parley/base/internal/flag.h"

namespace parley::internal::fibers {

class Places {
 public:
  explicit Places(std::size_t count) noexcept : free_(count) {}

  void take() noexcept { --free_; }

  // The last thing that a fiber does, so that its stack is free before the waiter goes on.
  void leave() noexcept {
    ++free_;
    if (freed_ != nullptr) std::exchange(freed_, nullptr)->set();
  }

  // For one fiber. Nothing interrupts it: what cancels the waiter cancels those that it waits for.
  void await_one() noexcept {
    if (free_ > 0) return;
    Flag freed;
    freed_ = &freed;
    freed.await("a fiber of its map");
  }

 private:
  std::size_t free_;
  Flag* freed_ = nullptr;
};

}  // namespace parley::internal::fibers

#endif  // PARLEY_FIBERS_INTERNAL_PLACES_H_
