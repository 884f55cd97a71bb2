// The cancellable queue synchroniser of Koval, Khalanskiy and Alistarh, with callbacks as in Eio: a
// first-in, first-out queue of waiters, any of which may leave. It is a part for building
// synchronisers; see promise.h, semaphore.h and mutex.h for finished ones.
//
//   struct Bell final : parley::Cqs::Waiter {
//     void signal() noexcept override { std::cout << "ring\n"; }
//   } bell;
//   if (cqs.register_waiter(bell) && door_is_open && cqs.try_cancel(bell)) { /* no ring */ }
//
//   door_is_open = true;  // in another thread
//   cqs.signal_all();
//
// A signal that finds no waiter is lost. So keep the state beside the queue, and read it again
// after registering. With seq_cst accesses to it, either that read sees the change or the signal
// finds the waiter.
//
// Roles: any thread may call anything. Each registration is signalled or cancelled, exactly once.
// Progress: lock-free, given a lock-free allocator.
// Memory: none until the first waiter; then about 10 bytes a waiter, in segments of 32. Segments
// whose waiters have all left are freed when they are a quarter of all.

#ifndef PARLEY_SYNC_CQS_H_
#define PARLEY_SYNC_CQS_H_

#include <cstdint>

#include "parley/base/internal/atomics.h"

namespace parley {

class Cqs;

namespace internal {

struct CqsSegment;

// Where a waiter stands. It keeps that segment alive.
class CqsPlace {
 public:
  CqsPlace() = default;
  CqsPlace(const CqsPlace&) = delete;
  CqsPlace& operator=(const CqsPlace&) = delete;

 protected:
  ~CqsPlace() {
    if (segment_ != nullptr) leave_segment();
  }

  bool vacate_cell() noexcept;

 private:
  friend class parley::Cqs;

  void leave_segment() noexcept;

  CqsSegment* segment_ = nullptr;
  std::uint32_t index_ = 0;
  CqsPlace* next_taken_ = nullptr;
};

}  // namespace internal

class Cqs {
 public:
  // It must stay alive until it has been cancelled or its signal() has begun, and may then be
  // registered again. It may outlive the queue.
  class Waiter : public internal::CqsPlace {
   public:
    // Runs on the signalling thread, which does not touch the waiter again.
    virtual void signal() noexcept = 0;

    // As Cqs::try_cancel(), for when the queue may be gone. Frees memory only at a later call.
    [[nodiscard]] bool withdraw() noexcept { return vacate_cell(); }

   protected:
    ~Waiter() = default;
  };

  // Waiters that can no longer cancel. Destroying it signals them, oldest first.
  class Taken {
   public:
    Taken() = default;
    Taken(const Taken&) = delete;
    Taken& operator=(const Taken&) = delete;
    ~Taken() {
      if (first_ != nullptr) signal();
    }

    // The one taken last, or null.
    Waiter* last() const noexcept { return last_; }

   private:
    friend class Cqs;

    void add(Waiter& waiter) noexcept;
    void signal() noexcept;

    Waiter* first_ = nullptr;
    Waiter* last_ = nullptr;
  };

  Cqs() = default;
  Cqs(const Cqs&) = delete;
  Cqs& operator=(const Cqs&) = delete;

  // No waiter may be left in it. A waiter that has been signalled may destroy it at once.
  ~Cqs();

  // Returns false, and does nothing, if there is no memory.
  [[nodiscard]] bool register_waiter(Waiter& waiter) noexcept;

  // Returns true if `waiter` was in the queue, and so will not be signalled.
  [[nodiscard]] bool try_cancel(Waiter& waiter) noexcept;

  // Signals the oldest waiter. Returns false if there is none.
  bool signal_one() noexcept {
    Taken taken;
    return take_one(taken);
  }

  // Signals every waiter, oldest first, but none that those signals cause to register.
  void signal_all() noexcept {
    Taken taken;
    take_all(taken);
  }

  // The first halves of those two, for a caller that must change its state before the signals.
  bool take_one(Taken& taken) noexcept;
  void take_all(Taken& taken) noexcept {
    while (take_one(taken)) continue;
  }

 private:
  using Segment = internal::CqsSegment;

  bool place(Waiter& waiter);
  void extend(Segment* last);
  bool leave(Segment* spent) noexcept;
  void sweep() noexcept;
  void unlink_dead_segments();

  internal::Atomic<Segment*> head_{nullptr};
  internal::Atomic<Segment*> tail_{nullptr};
  internal::Atomic<std::int32_t> events_until_sweep_{1};
};

}  // namespace parley

#endif  // PARLEY_SYNC_CQS_H_
