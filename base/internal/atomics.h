// The atomics seam. Every atomic, fence, futex call, spin hint and clock reading of Parley's
// algorithms goes through this header. With -DPARLEY_MODEL the same names come from a model
// checker, so that it runs the shipped code.

#ifndef PARLEY_BASE_INTERNAL_ATOMICS_H_
#define PARLEY_BASE_INTERNAL_ATOMICS_H_

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <stop_token>

#include "parley/base/internal/platform.h"

namespace parley::internal {

using Deadline = std::chrono::steady_clock::time_point;
inline constexpr Deadline kNever = (Deadline::max)();

inline constexpr std::size_t kCacheLine = 64;

// For misuse that has no way to return an error.
[[noreturn]] void die(const char* why) noexcept;

// The process's one T, made on first use and never destroyed, so that it works during exit. Threads
// that race each make one, since a forked child would wait for ever for another thread's.
template <typename T>
PARLEY_SHARED T& lasting() {
  static constinit std::atomic<T*> value = nullptr;
  // Acquire pairs with the exchange.
  T* found = value.load(std::memory_order_acquire);
  if (found != nullptr) return *found;
  T* const made = new T;
  if (value.compare_exchange_strong(found, made, std::memory_order_acq_rel)) return *made;
  delete made;
  return *found;
}

// A thread-specific key, made on first use, whose destructor is `hook`.
class ThreadExitKey {
 public:
  void set(void (*hook)(void*)) noexcept;

  // No thread that exits later calls the hook.
  void remove() noexcept;

 private:
  static constexpr std::int64_t kNone = -1;
  static constexpr std::int64_t kRemoved = -2;

  std::atomic<std::int64_t> key_ = kNone;
};

}  // namespace parley::internal

#ifdef PARLEY_MODEL
#include "tests/model/seam.h"
#else

namespace parley::internal {

// Algorithms shrink their sizes and thresholds when this is set, so that a few steps cross them.
inline constexpr bool kModel = false;

template <typename T>
using Atomic = std::atomic<T>;

// A non-atomic variable that threads hand to each other. The model checks it for races.
template <typename T>
using Plain = T;

// The calling thread's own T. It is never destroyed, so thread-local destructors may use it, and
// no thread takes the loader's lock to register one.
template <typename T>
PARLEY_SHARED T& per_thread() noexcept {
  static_assert(std::is_trivially_destructible_v<T>);
#ifdef __MINGW32__
  static_assert(alignof(T) <= kCacheLine);
  static constinit std::atomic<std::uint32_t> slot = 0;
  return *static_cast<T*>(thread_storage(slot, sizeof(T), [](void* room) { new (room) T(); }));
#else
  static thread_local constinit T value;
  return value;
#endif
}

// The process's one T, which is never destroyed.
template <typename T>
PARLEY_SHARED T& per_process() noexcept {
  static_assert(std::is_trivially_destructible_v<T>);
  static constinit T value;
  return value;
}

// Each shared library has its own keys. It removes them when it is unloaded, after the destructors
// of its other statics.
template <void (*Hook)()>
struct PARLEY_HIDDEN ThreadExitHook {
  struct Remover {
    ~Remover() { key.remove(); }
  };

  static inline constinit ThreadExitKey key;
  PARLEY_MADE_FIRST static inline Remover remover;
};

// Calls Hook when the calling thread exits, after the destructors of its thread-locals. It may be
// asked for again from there. It does not run for the thread that ends the process.
template <void (*Hook)()>
void at_thread_exit() noexcept {
  static_cast<void>(&ThreadExitHook<Hook>::remover);
  ThreadExitHook<Hook>::key.set([](void*) { Hook(); });
}

// A seq_cst fence. ThreadSanitizer ignores fences, so none may be what orders plain memory.
inline void full_fence() noexcept {
#ifdef __SANITIZE_THREAD__
  std::atomic<int>().exchange(0);  // g++ would warn about the fence.
#else
  std::atomic_thread_fence(std::memory_order_seq_cst);
#endif
}

// A full_fence() for right after a read-modify-write, which on x86 is one already.
inline void fence_after_update() noexcept {
#ifdef PARLEY_X86
  std::atomic_signal_fence(std::memory_order_seq_cst);
#else
  full_fence();
#endif
}

// A full_fence() that only has to order two loads, as x86 does anyway.
inline void fence_between_loads() noexcept { fence_after_update(); }

// Its constructor happens before the callback, and the callback before its destructor.
template <typename Callback>
using StopCallback = std::stop_callback<Callback>;

// An asymmetric pair. A light fence in one thread and a heavy fence in another order memory as two
// seq_cst fences would; the light one is free and the heavy one takes microseconds. Code may rely
// on light_fence() only after has_heavy_fence() has returned true.
inline void light_fence() noexcept { std::atomic_signal_fence(std::memory_order_seq_cst); }
void heavy_fence() noexcept;

// Once kWorks is left it never returns. kAbsent comes long enough after that for every light fence
// that saw kWorks to have taken effect. Relaxed everywhere: it guards no data.
enum class HeavyFence : std::uint8_t { kAbsent, kFailing, kWorks };
struct PARLEY_SHARED HeavyFenceState {
  std::atomic<HeavyFence> value = HeavyFence::kAbsent;
};

inline bool has_heavy_fence() noexcept {
  return per_process<HeavyFenceState>().value.load(std::memory_order_relaxed) == HeavyFence::kWorks;
}

// Whether another thread may lately have seen has_heavy_fence() return true.
inline bool needs_heavy_fence() noexcept {
  return per_process<HeavyFenceState>().value.load(std::memory_order_relaxed) !=
         HeavyFence::kAbsent;
}

// Tells apart the threads that sleep on one word.
enum class FutexGroup : std::uint8_t { kFirst = 1, kSecond = 2 };

// Sleeps if `word` holds `expected`. Returns false if the deadline has passed; true may be
// spurious.
bool futex_wait(Atomic<std::uint32_t>& word, std::uint32_t expected, Deadline deadline,
                FutexGroup group = FutexGroup::kFirst) noexcept;

// Wakes every thread that sleeps on `word`, or at least one of a group. Only the address is used:
// the word may be gone.
void futex_wake(const Atomic<std::uint32_t>* word) noexcept;
void futex_wake_one(const Atomic<std::uint32_t>* word, FutexGroup group) noexcept;

inline void spin_hint() noexcept { pause_processor(); }

void yield_thread() noexcept;

// The CPU that the calling thread was on a moment ago, or -1.
int current_cpu() noexcept;

inline Deadline now() noexcept { return std::chrono::steady_clock::now(); }

}  // namespace parley::internal

#endif  // PARLEY_MODEL
#endif  // PARLEY_BASE_INTERNAL_ATOMICS_H_
