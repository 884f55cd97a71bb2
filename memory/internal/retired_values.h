// The retired entries of one structure, whose destructors are user code.
//
// Retiring an entry only lists it, so it can be done in the middle of a walk. A sweep sifts the
// list and destroys what is unused. There are sweeps at the end of the structure's own calls, when
// a batch is full or old, and in reclaim_retired(). A sweep may be suspended in a destructor for
// any time. Others go on meanwhile, and one on the same thread takes over the rest of its batch.

#ifndef PARLEY_MEMORY_INTERNAL_RETIRED_VALUES_H_
#define PARLEY_MEMORY_INTERNAL_RETIRED_VALUES_H_

#include <cstddef>

#include "parley/base/internal/atomics.h"
#include "parley/memory/internal/ref.h"
#include "parley/memory/internal/retired.h"
#include "parley/memory/internal/stripes.h"

namespace parley::internal {

class Sweep;

// How many of this thread's calls that find garbage go by before one reads the clock.
struct PARLEY_SHARED ClockPace {
  int calls = 0;
  Deadline last_look = {};
};

// It is on the heap, since a destructor that it runs may destroy the structure.
class RetiredValues : public Retirable {
 public:
  // `bytes` is the size of an entry. End it with close() and then drop().
  static RetiredValues* create(std::size_t bytes, Reclaim destroy);

  // Runs no user code.
  void add(Retirable& value) noexcept;

  // The last thing that a call on the structure does.
  PARLEY_ALWAYS_INLINE void sweep_if_due() noexcept {
    // Relaxed: a later call will see it.
    if (waiting_.load(std::memory_order_relaxed) && --per_thread<ClockPace>().calls < 0) {
      consider_sweeping();
    }
  }

  // Stops new sweeps, and waits for those that other stacks are in. It does not wait for a
  // destructor that cannot return before this does, such as one from which it was called.
  void close() noexcept;

  // After close(), when no thread reads the structure. Destroys `others` too, and returns whether
  // there was anything.
  bool destroy_all(RetiredList& others) noexcept;

  void drop() noexcept;

  // Sweeps every structure that has garbage.
  static void reclaim_everywhere() noexcept;

  RefCount references;  // Claimed once the structure has dropped its own.

 private:
  friend Sweep;

  // reclaim_everywhere() finds it through a hazard pointer.
  struct Retire {
    void operator()(RetiredValues* values) const noexcept { retire_node(values); }
  };
  using Reference = Ref<RetiredValues, Retire>;

  struct alignas(kCacheLine) Stripe {
    SharedRetiredList retired;
    Atomic<std::size_t> count{0};  // Since the last sweep.
  };

  RetiredValues(std::size_t bytes, Reclaim destroy) noexcept : bytes_(bytes), destroy_(destroy) {}

  void consider_sweeping() noexcept;
  void sweep_soon(Fence fence) noexcept;
  void sweep(Fence fence) noexcept;
  void keep(RetiredList values) noexcept;
  void take_all(RetiredList& values) noexcept;
  void destroy_each(RetiredList& values) const noexcept;

  const std::size_t bytes_;
  const Reclaim destroy_;
  HazardSlot* listing_ = nullptr;
  Atomic<bool> waiting_{false};  // Set after a value is listed, and cleared before it is taken.
  Atomic<Deadline::rep> due_{0};
  RefCount sweeps_;  // One more than are in progress. Claimed by close().
  Stripe stripes_[kStripes];
};

}  // namespace parley::internal

#endif  // PARLEY_MEMORY_INTERNAL_RETIRED_VALUES_H_
