#ifndef PARLEY_MAPS_INTERNAL_ENTRY_COUNT_H_
#define PARLEY_MAPS_INTERNAL_ENTRY_COUNT_H_

#include <cstddef>

#include "parley/base/internal/atomics.h"
#include "parley/memory/internal/stripes.h"

namespace parley::internal {

// The size of a map, striped so that writers do not share a cache line.
//
// An entry is added here before it is linked, and removed after it has gone. Both totals only rise,
// and size() reads the removals first. So it never counts a removal without its addition, and is
// never less than the map's size at the moment between its two loops.
class EntryCount {
 public:
  // It is taken back unless it is kept. With an absl::Cleanup, g++ 12 warns in users' code.
  class Addition {
   public:
    // Relaxed: linking the entry publishes it.
    explicit Addition(EntryCount& count) noexcept : unkept_(&count) {
      count.mine().added.fetch_add(1, std::memory_order_relaxed);
    }
    Addition(const Addition&) = delete;
    Addition& operator=(const Addition&) = delete;
    ~Addition() {
      if (unkept_ != nullptr) unkept_->remove();
    }

    void keep() noexcept { unkept_ = nullptr; }

   private:
    EntryCount* unkept_;
  };

  // Returns how many this stripe has lost. Release pairs with size().
  std::size_t remove() noexcept {
    return mine().removed.fetch_add(1, std::memory_order_release) + 1;
  }

  // Relaxed: no other thread is using it.
  void clear() noexcept { mine().removed.fetch_add(size(), std::memory_order_relaxed); }

  std::size_t size() const noexcept {
    std::size_t size = 0;
    // Acquire pairs with remove(), which also orders the relaxed loads.
    for (const Stripe& stripe : stripes_) size -= stripe.removed.load(std::memory_order_acquire);
    for (const Stripe& stripe : stripes_) size += stripe.added.load(std::memory_order_relaxed);
    return size;
  }

 private:
  struct alignas(kCacheLine) Stripe {
    Atomic<std::size_t> added{0};
    Atomic<std::size_t> removed{0};
  };

  Stripe& mine() noexcept { return stripes_[stripe_of_this_thread()]; }

  Stripe stripes_[kStripes];
};

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_ENTRY_COUNT_H_
