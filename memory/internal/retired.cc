#include "parley/memory/internal/retired.h"

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "parley/base/internal/process.h"
#include "parley/memory/hazard_pointer.h"
#include "parley/memory/internal/retired_values.h"
#include "parley/memory/internal/spare_blocks.h"

namespace parley {
namespace internal {

struct Domain {
  void free_for_the_model() {}

  // Left by threads that have exited.
  SharedRetiredList orphaned_nodes;
  SharedRetiredList orphaned_objects;

  // The fences of sift() are numbered from 1.
  Atomic<std::uint64_t> last_fence_begun{0};
  Atomic<std::uint64_t> last_fence_ended{0};
  Atomic<Deadline::rep> next_shared_fence{0};
};

struct Garbage {
  struct Batch {
    // Returns whether it is full.
    PARLEY_ALWAYS_INLINE bool add(Retirable& object, std::size_t size) noexcept {
      if (!per_thread<IdleSlots>().watched) watch_thread();
      retired.add(object);
      return is_full_batch(++count, bytes += size);
    }

    // Returns whether there is anything to sift.
    bool restart(SharedRetiredList& orphans) noexcept {
      orphans.move_to(retired);
      count = bytes = 0;
      return !retired.empty();
    }

    RetiredList retired;
    std::size_t count = 0;  // Since the last sifting.
    std::size_t bytes = 0;
  };

  Batch nodes;
  Batch objects;
  RetiredList unused_objects;  // Here and not in a frame, since a deleter may suspend its fiber.
  Deadline objects_due = {};
  Deadline rested = {};
  bool ends_the_process = false;
};

namespace {

constexpr std::chrono::nanoseconds kRestForEachSlot{kModel ? 0 : 200};

// A little under kBatchTime, so that a lone batch always finds that it may fence.
constexpr std::chrono::microseconds kBetweenSharedFences{900};

// Moves what is `fenced` and in no slot from `retired` to `use`. Without memory, it moves nothing.
template <typename Fenced, typename Use>
void take_unprotected(RetiredList& retired, Fenced fenced, Use use) noexcept {
  absl::InlinedVector<const Retirable*, 32> hazards;
  const auto note = [&](const HazardSlot& slot) {
    // Acquire pairs with publish() and clear().
    if (auto* object = slot.object.load(std::memory_order_acquire)) hazards.push_back(object);
  };
  if (!attempt([&] { per_process<HazardSlots>().for_each(note); })) return;
  std::ranges::sort(hazards);
  RetiredList batch = std::exchange(retired, {});
  while (Retirable* object = batch.take()) {
    const bool unused = fenced(*object) && !std::ranges::binary_search(hazards, object);
    unused ? use(*object) : retired.add(*object);
  }
}

// Returns its number.
std::uint64_t fence_and_count() noexcept {
  Domain& domain = per_process<Domain>();
  // Relaxed: the time is a hint, and the fence orders the count.
  domain.next_shared_fence.store((now() + kBetweenSharedFences).time_since_epoch().count(),
                                 std::memory_order_relaxed);
  const std::uint64_t number = domain.last_fence_begun.fetch_add(1, std::memory_order_relaxed) + 1;
  fence_readers();
  // Release pairs with sift().
  for (std::uint64_t last = number - 1; last < number;) {
    if (domain.last_fence_ended.compare_exchange_strong(last, number, std::memory_order_release)) {
      break;
    }
  }
  return number;
}

PARLEY_NOINLINE void reclaim_nodes() noexcept {
  Garbage::Batch& nodes = per_thread<Garbage>().nodes;
  if (!nodes.restart(per_process<Domain>().orphaned_nodes)) return;
  fence_readers();
  take_unprotected(
      nodes.retired, [](Retirable& /*node*/) { return true; },
      [](Retirable& node) { Retirement::reclaim_node(node)(&node); });
}

// Returns whether there are any to delete.
bool sift_objects(Fence fence) noexcept {
  Garbage& garbage = per_thread<Garbage>();
  if (garbage.objects.restart(per_process<Domain>().orphaned_objects)) {
    garbage.objects_due = now() + kBatchTime;
    sift(garbage.objects.retired, garbage.unused_objects, fence);
  }
  return !garbage.unused_objects.empty();
}

void delete_unused_objects() noexcept {
  while (Retirable* object = per_thread<Garbage>().unused_objects.take()) {
    check_user_code_may_run();
    Retirement::reclaim(static_cast<RetirableObject&>(*object))(object);
  }
}

// Goes on until the destructors retire nothing more.
void reclaim_all(bool with_values) noexcept {
  const std::uint32_t& retirements = per_thread<StackState>().retirements;
  for (std::uint32_t before = retirements - 1; std::exchange(before, retirements) != retirements;) {
    if (sift_objects(Fence::kOwn)) clean_up(delete_unused_objects);
    if (with_values) RetiredValues::reclaim_everywhere();
  }
  reclaim_nodes();
}

void leave_thread() {
  reclaim_all(/*with_values=*/false);
  Garbage& garbage = per_thread<Garbage>();
  Domain& domain = per_process<Domain>();
  domain.orphaned_nodes.add(std::exchange(garbage.nodes.retired, {}));
  domain.orphaned_objects.add(std::exchange(garbage.objects.retired, {}));
  domain.orphaned_objects.add(std::exchange(garbage.unused_objects, {}));
  IdleSlots idle = std::exchange(per_thread<IdleSlots>(), {});
  while (idle.first != nullptr) {
    per_process<HazardSlots>().give_back(std::exchange(idle.first, idle.first->next_idle));
  }
}

// If a later destructor of a static retires something, this runs again after it.
void leave_process() {
  leave_thread();
  delete_spare_blocks();
  per_thread<Garbage>().ends_the_process = true;
}

}  // namespace

void SharedRetiredList::add(RetiredList list) noexcept {
  if (list.empty()) return;
  Retirable* last = list.first;
  while (Retirement::next(*last) != nullptr) last = Retirement::next(*last);
  // Relaxed: a guess. Nothing is read through the old value.
  Retirement::next(*last) = first_.load(std::memory_order_relaxed);
  while (!first_.compare_exchange_strong(Retirement::next(*last), list.first)) continue;
}

void SharedRetiredList::move_to(RetiredList& list) noexcept {
  if (first_.load() == nullptr) return;
  RetiredList taken = {first_.exchange(nullptr)};
  if (list.empty()) std::swap(list, taken);
  while (Retirable* object = taken.take()) list.add(*object);
}

bool is_rested(Deadline time) noexcept { return time >= per_thread<Garbage>().rested; }

// Each pairs with its kind in publish().
void fence_readers() noexcept {
  full_fence();
  if (needs_heavy_fence()) {
    heavy_fence();
  }
}

bool is_protected(const Retirable& object) noexcept {
  bool found = false;
  // Acquire pairs with publish() and clear().
  per_process<HazardSlots>().for_each([&](const HazardSlot& slot) {
    if (slot.object.load(std::memory_order_acquire) == &object) found = true;
  });
  return found;
}

// The first sifting gives an object the number of a fence that has not begun. Once one with that
// number or a higher has ended, every reader that reached the object shows in the slots.
void sift(RetiredList& retired, RetiredList& unused, Fence fence) noexcept {
  Domain& domain = per_process<Domain>();
  // Puts the unlinking before the relaxed load, and so before the fence that it names.
  full_fence();
  const std::uint64_t next = domain.last_fence_begun.load(std::memory_order_relaxed) + 1;
  std::uint64_t needed = 0;
  for (Retirable* object = retired.first; object != nullptr; object = Retirement::next(*object)) {
    std::uint64_t& awaited = Retirement::awaited_fence(*object);
    if (awaited == 0) awaited = next;
    needed = std::max(needed, awaited);
  }

  // Acquire pairs with fence_and_count(). Relaxed: the time is a hint.
  std::uint64_t ended = domain.last_fence_ended.load(std::memory_order_acquire);
  const Deadline time = now();
  if (needed > ended &&
      (fence == Fence::kOwn || time.time_since_epoch().count() >=
                                   domain.next_shared_fence.load(std::memory_order_relaxed))) {
    ended = fence_and_count();
  }
  const auto slots = static_cast<std::int64_t>(kModel ? 0 : per_process<HazardSlots>().size());
  per_thread<Garbage>().rested = time + kRestForEachSlot * slots;
  take_unprotected(
      retired, [&](Retirable& object) { return Retirement::awaited_fence(object) <= ended; },
      [&](Retirable& object) { unused.add(object); });
}

void watch_thread() noexcept {
  per_thread<IdleSlots>().watched = true;
  at_thread_exit<leave_thread>();
  if (kModel) return;
  static constinit bool watching_process = false;
  const bool again = std::exchange(per_thread<Garbage>().ends_the_process, false);
  const auto lock = lock_process();  // A fork must not find the C library's list locked.
  if (!std::exchange(watching_process, true) || again) std::atexit(leave_process);
}

void retire_node(Retirable& node, std::size_t bytes, Retirable::Reclaim reclaim) noexcept {
  Retirement::begin_for_node(node, reclaim);
  if (per_thread<Garbage>().nodes.add(node, bytes)) reclaim_nodes();
}

void retire_object(RetirableObject& object, std::size_t bytes,
                   Retirable::Reclaim reclaim) noexcept {
  Retirement::reclaim(object) = reclaim;
  Retirement::awaited_fence(object) = 0;  // Its deleter may have kept it for another use.
  ++per_thread<StackState>().retirements;
  Garbage& garbage = per_thread<Garbage>();
  const bool full = garbage.objects.add(object, bytes);
  if (!full) {
    if (!is_worth_a_look_at_the_clock(garbage.objects.count)) return;
    if (const Deadline time = now(); time < garbage.objects_due || !is_rested(time)) return;
  }
  if (sift_objects(full ? Fence::kOwn : Fence::kShared)) clean_up(delete_unused_objects);
}

}  // namespace internal

void reclaim_retired() noexcept {
  internal::watch_thread();
  internal::reclaim_all(/*with_values=*/true);
  internal::delete_spare_blocks();
}

}  // namespace parley
