// What Parley needs to know of fork() and exit(). docs/process.md has the contract.

#ifndef PARLEY_BASE_INTERNAL_PROCESS_H_
#define PARLEY_BASE_INTERNAL_PROCESS_H_

#include <atomic>
#include <cerrno>
#include <cstdint>
#include <mutex>

#include "parley/base/internal/atomics.h"

namespace parley::internal {

// The atomic guards no data, so every access is relaxed.
struct PARLEY_SHARED ProcessState {
  std::atomic<std::uint8_t> forks = 0;  // Between the first process and this one. It wraps around.
  std::once_flag watching_forks;
#ifdef __MINGW32__
  std::mutex& mutex() { return lasting<std::mutex>(); }  // Its constructor is not constexpr there.
#else
  std::mutex& mutex() noexcept { return the_mutex; }
  std::mutex the_mutex;
#endif
};

PARLEY_SHARED inline constinit ProcessState process_state;

// Tells the process that made it from a forked child, which has none of that one's other threads.
class ProcessMark {
 public:
  bool inherited() const noexcept { return forks_ != forks(); }

 private:
  static std::uint8_t forks() noexcept {
    return process_state.forks.load(std::memory_order_relaxed);
  }

  std::uint8_t forks_ = forks();
};

// Forks are counted from when Parley is loaded, or from an earlier call of this.
void count_forks() noexcept;

// The lock of whatever the whole process shares off the fast paths. fork() takes it too, so a child
// finds that state whole. Its holder neither waits nor runs user code.
[[nodiscard]] inline std::unique_lock<std::mutex> lock_process() noexcept {
  return std::unique_lock(process_state.mutex());
}

// Spans calls of the C library. They then leave errno alone, and are no cancellation points.
class Discreet {
 public:
  Discreet() noexcept = default;
  Discreet(const Discreet&) = delete;
  Discreet& operator=(const Discreet&) = delete;
  ~Discreet() {
    // Those of a thread's fibers may end in any order.
    if (was_cancellable_) set_cancellable(true);
    errno = error_;
  }

 private:
  const int error_ = errno;
  const bool was_cancellable_ = set_cancellable(false);
};

// For a thread that Parley has started.
void note_own_thread() noexcept;

// Whether the caller is inside an exit() that a task, a fiber or such a thread has called. That can
// then never finish, so a destructor must not wait for what may be waiting for it.
bool is_exiting_from_inside() noexcept;

// Keeps an object that can be neither used nor destroyed from looking like a leak.
void abandon(const void* object) noexcept;

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_PROCESS_H_
