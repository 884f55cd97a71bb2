// The reclaimers' side of hazard pointers. There are three kinds of garbage, which never mix:
//
//   Kind      What                           Waits with   Is destroyed by
//   nodes     Parley's own; no user code     its thread   any retire_node() of that thread
//   objects   users' HazardObjects           its thread   retire_object(), and the thread's exit
//   values    entries that run user code     its map      that map; see retired_values.h
//
// reclaim_retired() destroys all three. Each waits for a batch, which shares the cost of a fence.
// An object or a value may own memory that Parley cannot see, so those also go when they are old.

#ifndef PARLEY_MEMORY_INTERNAL_RETIRED_H_
#define PARLEY_MEMORY_INTERNAL_RETIRED_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <utility>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/deferred.h"
#include "parley/base/internal/exceptions.h"
#include "parley/memory/internal/hazard_slots.h"

namespace parley::internal {

// What a hazard pointer can protect.
class Retirable {
 public:
  using Reclaim = void (*)(Retirable*) noexcept;

  // A copy is another object, and the original may be being retired meanwhile.
  Retirable() = default;
  Retirable(const Retirable& /*other*/) noexcept {}
  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): it assigns nothing.
  Retirable& operator=(const Retirable& /*other*/) noexcept { return *this; }

 private:
  friend struct Retirement;

  Retirable* next_retired_ = nullptr;
  union {
    Reclaim reclaim_node_;
    std::uint64_t awaited_fence_ = 0;  // Of an object or a value: see sift().
  };
};

class RetirableObject : public Retirable {
 public:
  RetirableObject() = default;
  RetirableObject(const RetirableObject& other) noexcept : Retirable(other) {}
  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): it assigns nothing.
  RetirableObject& operator=(const RetirableObject& /*other*/) noexcept { return *this; }

 private:
  friend struct Retirement;

  Reclaim reclaim_ = nullptr;
};

// The members above are private, since users' classes inherit them.
struct Retirement {
  static Retirable*& next(Retirable& any) { return any.next_retired_; }
  static Retirable::Reclaim reclaim_node(Retirable& node) { return node.reclaim_node_; }
  static std::uint64_t& awaited_fence(Retirable& other) { return other.awaited_fence_; }
  static Retirable::Reclaim& reclaim(RetirableObject& object) { return object.reclaim_; }

  static void begin_for_node(Retirable& node, Retirable::Reclaim how) { node.reclaim_node_ = how; }
};

// `bytes` is how much reclaiming it frees. Large ones bring the next batch forward.
void retire_node(Retirable& node, std::size_t bytes, Retirable::Reclaim reclaim) noexcept;
void retire_object(RetirableObject& object, std::size_t bytes, Retirable::Reclaim reclaim) noexcept;

// May be called anywhere, even in a parker. Deleting `node` must run no user code.
template <typename Node>
void retire_node(Node* node, std::size_t bytes = sizeof(Node)) noexcept {
  retire_node(*node, bytes, [](Retirable* self) noexcept { delete static_cast<Node*>(self); });
}

// The rest is for those who keep garbage.

struct RetiredList {
  bool empty() const noexcept { return first == nullptr; }
  void add(Retirable& object) noexcept { Retirement::next(object) = std::exchange(first, &object); }
  Retirable* take() noexcept {
    return empty() ? nullptr : std::exchange(first, Retirement::next(*first));
  }

  Retirable* first = nullptr;
};

// One that any thread may add to, or empty.
class SharedRetiredList {
 public:
  void add(RetiredList list) noexcept;
  void move_to(RetiredList& list) noexcept;

 private:
  Atomic<Retirable*> first_{nullptr};
};

// Whether that much garbage is worth a fence and a reading of every slot.
inline bool is_full_batch(std::size_t count, std::size_t bytes) noexcept {
  constexpr std::size_t kCount = kModel ? 1 : 2047;
  constexpr std::size_t kBytes = std::size_t{1} << 20;
  if (count < kCount && bytes < kBytes) [[likely]] {
    return false;
  }
  const std::size_t slots = kModel ? 0 : per_process<HazardSlots>().size();
  return count >= kCount + 2 * slots || bytes >= kBytes + sizeof(HazardSlot) * slots;
}

// How long objects and values wait for their batch to fill.
inline constexpr std::chrono::microseconds kBatchTime{kModel ? 0 : 1000};

// Reading the clock costs as much as retiring, and what comes by dozens in kBatchTime is not huge.
constexpr bool is_worth_a_look_at_the_clock(std::size_t count) {
  return count < 32 || count % 8 == 0;
}

// Whether this thread has spent little enough time on reading slots to take a batch that is only
// old.
bool is_rested(Deadline time) noexcept;

// For a batch that is only old, any thread's fence will do. So the process runs about one of those
// in each kBatchTime, however many threads and maps it has.
enum class Fence { kOwn, kShared };

// Moves the objects or values that no reader can be using to `unused`. With kShared, those that are
// sifted for the first time may have to stay until the next.
void sift(RetiredList& retired, RetiredList& unused, Fence fence) noexcept;

// Whether a slot holds `object`. Call fence_readers() between making it unreachable and this.
bool is_protected(const Retirable& object) noexcept;
void fence_readers() noexcept;

// Runs `action`, which destroys garbage, through run_cleanup(). Without memory it does nothing, and
// the garbage waits for the next batch.
template <typename Action>
void clean_up(Action action) noexcept {
  struct Job : DeferredJob {
    static void finish(DeferredJob& job) noexcept {
      std::unique_ptr<Job>(static_cast<Job*>(&job))->action();
    }

    Action action;
  };
  Job* job = nullptr;
  // NOLINTNEXTLINE(bugprone-unhandled-exception-at-new): attempt() handles it.
  if (attempt([&] { job = new Job{{&Job::finish}, std::move(action)}; })) run_cleanup(*job);
}

}  // namespace parley::internal

#endif  // PARLEY_MEMORY_INTERNAL_RETIRED_H_
