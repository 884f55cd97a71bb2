// For a loop that waits for another thread with no way to be woken. It polls, then yields, then
// naps, so the thread that it waits for gets to run even if that is a fiber of this thread or a
// task that its pool has no worker for.

#ifndef PARLEY_BASE_INTERNAL_SPIN_WAIT_H_
#define PARLEY_BASE_INTERNAL_SPIN_WAIT_H_

#include <algorithm>
#include <chrono>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/parking.h"

namespace parley::internal {

class SpinWait {
 public:
  explicit SpinWait(const char* what) noexcept : what_(what) {}

  void pause() noexcept {
    if (kModel || rounds_ < kPolls) {
      spin_hint();
    } else if (rounds_ < kPolls + kYields) {
      give_way();
    } else {
      nap(kFirstNap * (1U << (rounds_ - kPolls - kYields)), what_);
    }
    rounds_ = std::min(rounds_ + 1, kPolls + kYields + kDoublings);
  }

 private:
  static constexpr unsigned kPolls = 64;
  static constexpr unsigned kYields = 256;
  static constexpr unsigned kDoublings = 5;
  static constexpr std::chrono::microseconds kFirstNap{32};

  const char* what_;
  unsigned rounds_ = 0;
};

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_SPIN_WAIT_H_
