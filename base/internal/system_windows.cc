// The seam's system calls on Windows 8 and later. There is no heavy fence: Windows has one, but not
// every emulator of it does.

#include "parley/base/internal/atomics.h"

#if defined(_WIN32) && !defined(PARLEY_PORTABLE) && !defined(PARLEY_MODEL)

#include <algorithm>

#include "parley/base/internal/windows.h"

#ifdef _MSC_VER
#pragma comment(lib, "synchronization")
#endif

namespace parley::internal {

void heavy_fence() noexcept { die("there is no heavy fence"); }

bool futex_wait(Atomic<std::uint32_t>& word, std::uint32_t expected, Deadline deadline,
                FutexGroup /*group*/) noexcept {
  DWORD limit = INFINITE;
  if (deadline != kNever) {
    const Deadline time = now();
    if (deadline <= time) return false;
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - time);
    limit = static_cast<DWORD>(std::min<std::int64_t>(left.count(), INFINITE - 1));
  }
  // Its clock is coarser than steady_clock, so it may return early.
  return WaitOnAddress(&word, &expected, sizeof expected, limit) || now() < deadline;
}

void futex_wake(const Atomic<std::uint32_t>* word) noexcept {
  WakeByAddressAll(const_cast<Atomic<std::uint32_t>*>(word));
}

// Sleepers cannot be told apart. Where one of the second group takes a wake-up that was meant for
// the first, FutexLock has it answer for the rest all the same.
void futex_wake_one(const Atomic<std::uint32_t>* word, FutexGroup group) noexcept {
  if (group == FutexGroup::kSecond) return futex_wake(word);
  WakeByAddressSingle(const_cast<Atomic<std::uint32_t>*>(word));
}

void yield_thread() noexcept { SwitchToThread(); }

int current_cpu() noexcept { return static_cast<int>(GetCurrentProcessorNumber()); }

}  // namespace parley::internal

#endif
