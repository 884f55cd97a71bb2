// Michael's hazard pointers, with an asymmetric fence.
//
// A reader publishes an address in its slot, fences, and checks that the object is still reachable.
// A reclaimer unlinks objects, fences, and reads every slot. One of the two sees the other. Slots
// form a list that only grows; a thread keeps a few for reuse until it exits.

#ifndef PARLEY_MEMORY_INTERNAL_HAZARD_DOMAIN_H_
#define PARLEY_MEMORY_INTERNAL_HAZARD_DOMAIN_H_

#include <cstddef>

#include "parley/base/internal/atomics.h"

namespace parley::internal {

class Retirable {
 public:
  using Reclaim = void (*)(Retirable*) noexcept;

  // A copy is another object, and the original may be being retired meanwhile.
  Retirable() = default;
  Retirable(const Retirable& /*other*/) noexcept {}
  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): it assigns nothing.
  Retirable& operator=(const Retirable& /*other*/) noexcept { return *this; }

 private:
  friend struct RetiredList;

  Retirable* next_retired_ = nullptr;
  Reclaim reclaim_ = nullptr;
};

struct alignas(kCacheLine) HazardSlot {
  Atomic<const Retirable*> object{nullptr};
  Atomic<bool> taken{true};
  Plain<HazardSlot*> next = nullptr;  // Of all slots.
  HazardSlot* next_idle = nullptr;    // Of one thread's.
};

struct PARLEY_SHARED IdleSlots {
  // A thread that destroys hazard pointers made by others must not hoard their slots.
  static constexpr int kMost = 16;

  HazardSlot* first = nullptr;
  int count = 0;
  bool watched = false;  // The thread's exit will give them back.
};

HazardSlot* find_slot();
void give_back(HazardSlot* slot) noexcept;
void watch_thread() noexcept;

// `bytes` is how much reclaiming it frees. Large objects bring the next batch forward.
void retire(Retirable& object, std::size_t bytes, Retirable::Reclaim reclaim) noexcept;

[[gnu::always_inline]] inline void publish(HazardSlot& slot, const Retirable* object) noexcept {
  // Release pairs with the reclaimer's load: the reader has finished with the previous object.
  slot.object.store(object, std::memory_order_release);
  // Either fence pairs with those of the reclaimer.
  light_fence();
  if (!has_heavy_fence()) [[unlikely]] {
    full_fence();
  }
}

[[gnu::always_inline]] inline void clear(HazardSlot& slot) noexcept {
  // As in publish().
  slot.object.store(nullptr, std::memory_order_release);
}

[[gnu::always_inline]] inline HazardSlot* acquire_slot() {
  IdleSlots& idle = per_thread<IdleSlots>();
  HazardSlot* slot = idle.first;
  if (slot == nullptr) [[unlikely]] {
    return find_slot();
  }
  idle.first = slot->next_idle;
  --idle.count;
  return slot;
}

[[gnu::always_inline]] inline void release_slot(HazardSlot* slot) noexcept {
  clear(*slot);
  IdleSlots& idle = per_thread<IdleSlots>();
  if (idle.count == IdleSlots::kMost) [[unlikely]] {
    return give_back(slot);
  }
  ++idle.count;
  slot->next_idle = idle.first;
  idle.first = slot;
  if (!idle.watched) [[unlikely]] {
    watch_thread();
  }
}

}  // namespace parley::internal

#endif  // PARLEY_MEMORY_INTERNAL_HAZARD_DOMAIN_H_
