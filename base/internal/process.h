// What Parley needs to know of fork() and exit(). docs/process.md has the contract.

#ifndef PARLEY_BASE_INTERNAL_PROCESS_H_
#define PARLEY_BASE_INTERNAL_PROCESS_H_

#include <atomic>
#include <cstdint>

#include "parley/base/internal/atomics.h"

namespace parley::internal {

// Neither member guards data, so every access is relaxed.
struct PARLEY_SHARED ProcessState {
  std::atomic<std::uint8_t> forks = 0;  // Between the first process and this one. It wraps around.
  std::atomic<bool> exiting_from_inside = false;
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

// Forks are counted from the first call of this, so whatever keeps a mark calls it first.
void count_forks() noexcept;

// For a thread that is about to run user code under a parker of Parley's.
void watch_for_exit() noexcept;

// Whether such code has called exit(). What it was part of can then never finish, so a destructor
// must not wait for that.
inline bool is_exiting_from_inside() noexcept {
  return process_state.exiting_from_inside.load(std::memory_order_relaxed);
}

// Keeps an object that can be neither used nor destroyed from looking like a leak.
void abandon(const void* object) noexcept;

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_PROCESS_H_
