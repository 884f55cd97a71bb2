// A condition of a Link that its session's end can wait for.

#ifndef PARLEY_REMOTE_INTERNAL_SIGNAL_H_
#define PARLEY_REMOTE_INTERNAL_SIGNAL_H_

#include <atomic>
#include <mutex>
#include <utility>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/deferred.h"
#include "parley/base/internal/futex_lock.h"
#include "parley/base/internal/parking.h"
#include "parley/memory/internal/dormitory.h"

namespace parley::internal::relaying {

class Signal final : public WaitSource, private Waker {
 public:
  Signal(FutexLock& mutex, const char* what) noexcept : mutex_(mutex), what_(what) {}

  // Under the lock. Returns whom to wake, and is called again until that is nobody.
  Waker* set(bool raised) noexcept {
    raised_.store(raised, std::memory_order_relaxed);
    if (!raised) return nullptr;
    return std::exchange(is_lodged_in_, false) ? this : std::exchange(waker_, nullptr);
  }

  // Relaxed: the lock orders it for a waiter that has armed, and whoever acts on it takes the lock.
  bool ready() noexcept override { return raised_.load(std::memory_order_relaxed); }

  // A select may have several arms on one session.
  void arm(Waker& waker) noexcept override {
    const std::lock_guard guard(mutex_);
    if (arms_++ == 0) waker_ = &waker;
  }
  int disarm(Waker& /*waker*/) noexcept override {
    const std::lock_guard guard(mutex_);
    return --arms_ == 0 && std::exchange(waker_, nullptr) == nullptr ? 1 : 0;
  }

  bool lodge(Lodger& lodger) noexcept override {
    if (!occupant_.is_vacant() || !lodgers_.admit_alone(lodger)) return false;
    const std::lock_guard guard(mutex_);
    return is_lodged_in_ = !ready();
  }

  void occupy(const void* waiter) noexcept override {
    lodgers_.evict(waiter);
    occupant_.occupy(waiter);
  }
  void vacate() noexcept override { occupant_.vacate(); }
  void check_vacant() const noexcept { occupant_.check_vacant(); }
  const char* what() const noexcept override { return what_; }

 private:
  void wake() noexcept override { lodgers_.rouse(); }

  FutexLock& mutex_;
  const char* const what_;
  Atomic<bool> raised_{false};
  Waker* waker_ = nullptr;
  int arms_ = 0;
  bool is_lodged_in_ = false;
  Occupant occupant_;
  Dormitory lodgers_;
};

// Spans a callback on one of gRPC's few threads. What its wake-ups set off, such as a coroutine or
// an executor, may block or end a Client. So it runs on the alarm's thread, which has relief for
// that.
class Offstage {
 public:
  Offstage() = default;
  Offstage(const Offstage&) = delete;
  Offstage& operator=(const Offstage&) = delete;
  ~Offstage();

 private:
  HoldJobs hold_;
};

}  // namespace parley::internal::relaying

#endif  // PARLEY_REMOTE_INTERNAL_SIGNAL_H_
