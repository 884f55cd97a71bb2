// The seam's system calls on Linux: futex(2) and membarrier(2).

#include "parley/base/internal/atomics.h"

#if defined(__linux__) && !defined(PARLEY_PORTABLE) && !defined(PARLEY_MODEL)

#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <climits>
#include <cstdlib>
#include <limits>
#include <thread>

#include "parley/base/internal/process.h"

namespace parley::internal {

// The call takes a microsecond or two. But the kernel serves one at a time for the whole machine,
// and a sandbox such as gVisor takes milliseconds. Then ordinary fences cost less.
struct FenceTimes {
  static constexpr std::chrono::microseconds kSlow{250};
  static constexpr int kMostSlowCalls = 8;

  // A quick call makes up for a slow one, which may only have been preempted. Relaxed: threads may
  // lose counts.
  bool still_pays(std::chrono::nanoseconds time) noexcept {
    const int before = slow_calls.load(std::memory_order_relaxed);
    const int after = time > kSlow ? before + 1 : std::max(before - 1, 0);
    if (after != before) slow_calls.store(after, std::memory_order_relaxed);
    return after < kMostSlowCalls;
  }

  std::atomic<int> slow_calls = 0;
};

namespace {

// These are fixed by the kernel's ABI. Its headers need not be installed beside musl's.
constexpr int kFutexPrivate = 128;
constexpr int kFutexWake = 1 | kFutexPrivate;
constexpr int kFutexWaitBitset = 9 | kFutexPrivate;
constexpr int kFutexWakeBitset = 10 | kFutexPrivate;
constexpr int kMembarrier = 1 << 3;  // The private, expedited kind.
constexpr int kRegisterForMembarrier = 1 << 4;

// What the call takes has nothing to do with the C library's time_t. A 32-bit kernel's first call
// takes 32 bits of seconds, which is 68 years on the monotonic clock.
#ifdef SYS_futex
constexpr long kFutex = SYS_futex;
#else
constexpr long kFutex = SYS_futex_time64;
#endif
#if defined(SYS_futex) && !defined(__x86_64__)
using KernelTime = long;
#else
using KernelTime = std::int64_t;
#endif

// Returns the call's error number, or 0. The caller's errno is left as it was.
template <typename... Args>
int call(long number, Args... args) {
  const int saved = errno;
  const int error = syscall(number, args...) < 0 ? errno : 0;
  errno = saved;
  return error;
}

bool membarrier(int command) { return call(SYS_membarrier, command, 0, 0) == 0; }

bool register_for_membarrier() {
  const char* off = std::getenv("PARLEY_NO_MEMBARRIER");
  return (off == nullptr || *off == '\0') && membarrier(kRegisterForMembarrier);
}

std::atomic<HeavyFence>& heavy_fence_state() { return per_process<HeavyFenceState>().value; }

}  // namespace

// Registering is instant while the process has one thread and takes milliseconds later, so it is
// done at start-up. Code that runs earlier reads kAbsent. A forked child inherits the registration.
// It is inline, so that it happens once however many shared libraries contain it.
[[gnu::used]] inline const bool heavy_fence_registered =
    register_for_membarrier() && (heavy_fence_state() = HeavyFence::kWorks) == HeavyFence::kWorks;

void heavy_fence() noexcept {
  const Deadline start = now();
  if (has_heavy_fence() && membarrier(kMembarrier) &&
      per_process<FenceTimes>().still_pays(now() - start)) {
    return;
  }
  // It is slow here, or a seccomp filter arrived after registration. Nothing new will rely on it.
  // What already does needs only that stores executed by now become visible, which takes hardware
  // microseconds.
  HeavyFence works = HeavyFence::kWorks;
  heavy_fence_state().compare_exchange_strong(works, HeavyFence::kFailing);
  const Discreet discreet;
  std::this_thread::sleep_for(std::chrono::milliseconds(10));
  heavy_fence_state() = HeavyFence::kAbsent;
}

bool futex_wait(Atomic<std::uint32_t>& word, std::uint32_t expected, Deadline deadline,
                FutexGroup group) noexcept {
  // FUTEX_WAIT_BITSET takes an absolute time on CLOCK_MONOTONIC, which is steady_clock. So neither
  // a signal nor a step of the wall clock moves the limit.
  const std::int64_t nanoseconds = std::chrono::nanoseconds(deadline.time_since_epoch()).count();
  if (nanoseconds < 0) return false;
  const KernelTime limit[] = {
      static_cast<KernelTime>(std::min<std::int64_t>(nanoseconds / 1'000'000'000,
                                                     std::numeric_limits<KernelTime>::max())),
      static_cast<KernelTime>(nanoseconds % 1'000'000'000)};
  const int error =
      call(kFutex, &word, kFutexWaitBitset, expected, deadline == kNever ? nullptr : limit, nullptr,
           static_cast<unsigned>(group));
  return error == 0 || (error != ETIMEDOUT && now() < deadline);
}

void futex_wake(const Atomic<std::uint32_t>* word) noexcept {
  call(kFutex, word, kFutexWake, INT_MAX);
}

void futex_wake_one(const Atomic<std::uint32_t>* word, FutexGroup group) noexcept {
  call(kFutex, word, kFutexWakeBitset, 1, nullptr, nullptr, static_cast<unsigned>(group));
}

void yield_thread() noexcept { sched_yield(); }

int current_cpu() noexcept { return sched_getcpu(); }

}  // namespace parley::internal

#endif
