// The seam's system calls from the standard library alone, for systems other than Linux and
// Windows, and for builds with -DPARLEY_PORTABLE. There is no heavy fence.

#include "parley/base/internal/atomics.h"

#if (!(defined(__linux__) || defined(_WIN32)) || defined(PARLEY_PORTABLE)) && !defined(PARLEY_MODEL)

#include <array>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <thread>

namespace parley::internal {

struct alignas(kCacheLine) SleepBucket {
  std::mutex mutex;
  std::condition_variable changed;
};

namespace {

// Prime, because thread stacks lie a power of two apart.
using SleepBuckets = std::array<SleepBucket, 251>;

SleepBucket& bucket_of(const Atomic<std::uint32_t>* word) {
  auto& buckets = lasting<SleepBuckets>();
  return buckets[reinterpret_cast<std::uintptr_t>(word) % buckets.size()];
}

// The parent's other threads may have held a mutex, or waited on a condition.
PARLEY_BEFORE_STATICS void renew_buckets_after_fork() {
  on_fork([] { std::construct_at(&lasting<SleepBuckets>()); });
}

}  // namespace

void heavy_fence() noexcept { die("there is no heavy fence"); }

bool futex_wait(Atomic<std::uint32_t>& word, std::uint32_t expected, Deadline deadline,
                FutexGroup /*group*/) noexcept {
  SleepBucket& bucket = bucket_of(&word);
  std::unique_lock lock(bucket.mutex);
  // Relaxed: the mutex orders this load with the change that precedes futex_wake().
  if (word.load(std::memory_order_relaxed) != expected) return true;
  if (deadline == kNever) {
    bucket.changed.wait(lock);
    return true;
  }
  return bucket.changed.wait_until(lock, deadline) == std::cv_status::no_timeout;
}

void futex_wake(const Atomic<std::uint32_t>* word) noexcept {
  SleepBucket& bucket = bucket_of(word);
  const std::lock_guard lock(bucket.mutex);
  bucket.changed.notify_all();
}

// Words share buckets, so one might be the wrong one.
void futex_wake_one(const Atomic<std::uint32_t>* word, FutexGroup /*group*/) noexcept {
  futex_wake(word);
}

void yield_thread() noexcept { std::this_thread::yield(); }

int current_cpu() noexcept { return -1; }

}  // namespace parley::internal

#endif
