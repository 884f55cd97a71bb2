// What promises and futures have in common, and a promise without its value.

#ifndef PARLEY_SYNC_INTERNAL_PROMISE_CORE_H_
#define PARLEY_SYNC_INTERNAL_PROMISE_CORE_H_

#include <cstdint>
#include <new>

#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/internal/deferred.h"
#include "parley/base/internal/ending.h"
#include "parley/base/internal/parking.h"
#include "parley/base/wait.h"
#include "parley/memory/internal/dormitory.h"
#include "parley/sync/cqs.h"
#include "parley/sync/internal/queued_waker.h"

namespace parley::internal {

template <typename T, typename Handle>
class PromiseWait;

// An event that happens once, in one word: a bit, and a queue that the first caller to block makes.
// The resolver sets the bit and signals all. A waiter registers and then reads the bit again.
class PromiseCore {
 public:
  class Source final : public WaitSource {
   public:
    explicit Source(PromiseCore& core) noexcept : core_(core) {}

    bool ready() noexcept override { return core_.ready(); }
    void arm(Waker& waker) noexcept override;
    int disarm(Waker& waker) noexcept override;
    bool lodge(Lodger& lodger) noexcept override;
    const char* what() const noexcept override { return "a promise"; }

   private:
    PromiseCore& core_;
    Cqs* queue_ = nullptr;
    QueuedWaker place_;
  };

  PromiseCore() = default;
  PromiseCore(const PromiseCore&) = delete;
  PromiseCore& operator=(const PromiseCore&) = delete;
  // Relaxed: every call that wrote it has happened before.
  ~PromiseCore() { delete queue_in(word_.load(std::memory_order_relaxed)); }

  // Once. The caller keeps the core alive.
  void resolve() noexcept {
    if (std::uintptr_t word = 0; !word_.compare_exchange_strong(word, kReady)) {
      resolve_for(*queue_in(word));
    }
  }

  bool ready() const noexcept { return (word_.load() & kReady) != 0; }

  // OK once it is ready. The caller keeps the core alive.
  absl::Status await(const Wait& wait);

 private:
  static constexpr std::uintptr_t kReady = 1;

  struct Queue : Cqs {
    Dormitory lodgers;
  };

  static Queue* queue_in(std::uintptr_t word) noexcept {
    return reinterpret_cast<Queue*>(word & ~kReady);  // NOLINT(performance-no-int-to-ptr)
  }

  Queue* make_queue() noexcept;
  void resolve_for(Queue& queue) noexcept;

  Atomic<std::uintptr_t> word_{0};
};

// Gives run_soon() the jobs of a stack, oldest first.
void run_in_order(DeferredJob* newest) noexcept;

// The resolver writes the value or the ending, resolves the core, and then closes the stack of
// callbacks. A callback that comes too late for the stack is run by its own thread.
class PromiseBase {
 public:
  // One of these, once. The caller keeps it alive.
  void resolve() noexcept;
  void cancel(Ending::Kind kind, const absl::Status& reason) noexcept;

  // OK once it is resolved. Null means not to wait at all.
  absl::Status await(const Wait* wait);

  // Runs `callback` once it is ready.
  void add(DeferredJob& callback) noexcept;

  PromiseCore core;

 private:
  // Not a job, and never followed.
  DeferredJob* closed() noexcept { return reinterpret_cast<DeferredJob*>(this); }

  Atomic<DeferredJob*> callbacks_{nullptr};
  Ending ending_;
  Plain<bool> cancelled_ = false;
};

// Makes `delete` go through run_cleanup(), for a T that may own the next of a long chain. Make it
// with `::new`.
template <typename T>
class DeletedInTurn : private DeferredJob {
 public:
  // NOLINTNEXTLINE(misc-new-delete-overloads)
  void operator delete(DeletedInTurn* self, std::destroying_delete_t /*tag*/) noexcept {
    run_cleanup(*self);
  }

 private:
  friend T;

  DeletedInTurn() noexcept : DeferredJob{&end} {}

  static void end(DeferredJob& job) noexcept {
    ::delete static_cast<T*>(static_cast<DeletedInTurn*>(&job));
  }
};

// A member of a copyable handle. It counts the waits that need that very handle when they end, and
// ends the program if the handle is destroyed, assigned to or moved from meanwhile.
class Tenants {
 public:
  // Relaxed, throughout: a correct program orders the end of a handle after its calls.
  class Stay {
   public:
    explicit Stay(const Tenants& tenants) noexcept : count_(tenants.count_) {
      count_.fetch_add(1, std::memory_order_relaxed);
    }
    Stay(const Stay&) = delete;
    Stay& operator=(const Stay&) = delete;
    ~Stay() { count_.fetch_sub(1, std::memory_order_relaxed); }

   private:
    Atomic<std::uint32_t>& count_;
  };

  Tenants() = default;
  Tenants(const Tenants& /*other*/) noexcept {}
  Tenants(Tenants&& other) noexcept { other.check_vacant(); }
  Tenants& operator=(const Tenants& other) noexcept {
    if (this != &other) check_vacant();
    return *this;
  }
  Tenants& operator=(Tenants&& other) noexcept {
    other.check_vacant();
    check_vacant();
    return *this;
  }
  ~Tenants() { check_vacant(); }

  void check_vacant() const noexcept {
    if (count_.load(std::memory_order_relaxed) != 0) die_of_ending_while_waiting();
  }

 private:
  mutable Atomic<std::uint32_t> count_{0};
};

}  // namespace parley::internal

#endif  // PARLEY_SYNC_INTERNAL_PROMISE_CORE_H_
