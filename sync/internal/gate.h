// What bounds overtaking in the spinning locks, and gives their lock(wait) a place in line.
//
// A caller that does not get a lock soon joins a line, which it may leave at any time. Only the
// head polls the lock; the rest sleep. The head closes the lock's gate, and whoever finds it closed
// may not take the lock but through the line. So the head is overtaken at most once by each caller
// that had passed the gate already.
//
// The lines are in one table for the process, by the lock's address, so a lock needs no room for
// them, and unlocking knows nothing of them. A gate is only advice: it excludes nobody, and orders
// no data.

#ifndef PARLEY_SYNC_INTERNAL_GATE_H_
#define PARLEY_SYNC_INTERNAL_GATE_H_

#include <cstddef>
#include <cstdint>

#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/wait.h"
#include "parley/sync/internal/polling.h"

namespace parley::internal {

// How many gates are closed, for each bucket of the table.
struct PARLEY_SHARED ClosedGates {
  static constexpr std::size_t kBuckets = kModel ? 1 : 256;

  static std::size_t bucket_of(const void* lock) noexcept {
    const std::uint64_t mixed = reinterpret_cast<std::uintptr_t>(lock) * 0x9e3779b97f4a7c15U;
    return static_cast<std::size_t>(mixed >> 56) % kBuckets;
  }

  void free_for_the_model() {}

  alignas(kModel ? alignof(Atomic<std::uint32_t>)
                 : kCacheLine) Atomic<std::uint32_t> counts[kBuckets];
};

PARLEY_COLD bool line_has_closed_gate(const void* lock) noexcept;

// Relaxed: it is advice.
PARLEY_ALWAYS_INLINE inline bool gate_is_open(const void* lock) noexcept {
  const auto& closed = per_process<ClosedGates>().counts[ClosedGates::bucket_of(lock)];
  return closed.load(std::memory_order_relaxed) == 0 || !line_has_closed_gate(lock);
}

enum class Service : std::uint8_t {
  // A caller first polls for some microseconds, and the gate is open from when one head leaves
  // until the next one has raced too. So the lock does not stand idle while a thread waits for a
  // core.
  kRace,
  // A caller joins at once, and the gate is closed for as long as there is a line.
  kInOrder,
};

// One call that has not got its lock at the first try.
class Contender : public Polling {
 public:
  void acquire() noexcept { contend(nullptr); }
  absl::Status acquire(const Wait& wait);

 protected:
  Contender(const void* lock, Service service) noexcept : lock_(lock), service_(service) {}
  virtual ~Contender() = default;

 private:
  class Place;
  friend bool line_has_closed_gate(const void* lock) noexcept;
  friend struct GateLines;

  // Tries the lock, whatever the gate says.
  virtual bool take() noexcept = 0;

  // Whether the holders may be waiting for a caller that the gate keeps from joining them. A head
  // that this holds up goes to the back after a while, and after twice as long the next time.
  virtual bool may_block_holders() noexcept { return false; }

  bool try_once() noexcept final;
  bool race() noexcept;
  WaitResult contend(const Wait* wait) noexcept;

  const void* const lock_;
  const Service service_;
  bool taken_ = false;
  Place* place_ = nullptr;
  Deadline step_back_at_ = kNever;
};

template <auto Take, typename Lock>
class ContenderFor final : public Contender {
 public:
  ContenderFor(Lock& lock, Service service) noexcept : Contender(&lock, service), target_(lock) {}

 private:
  bool take() noexcept override { return (target_.*Take)(); }

  Lock& target_;
};

// The slow paths of lock() and lock(wait). Take is the lock's try_lock() without the gate.
template <auto Take, typename Lock>
PARLEY_NOINLINE void contend(Lock& lock, Service service) noexcept {
  ContenderFor<Take, Lock>(lock, service).acquire();
}
template <auto Take, typename Lock>
absl::Status contend(Lock& lock, Service service, const Wait& wait) {
  if (gate_is_open(&lock) && (lock.*Take)()) return absl::OkStatus();
  return ContenderFor<Take, Lock>(lock, service).acquire(wait);
}

}  // namespace parley::internal

#endif  // PARLEY_SYNC_INTERNAL_GATE_H_
