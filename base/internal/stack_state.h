// Everything that belongs to the running stack and not to its thread. A fiber switch swaps it
// whole, so state that must survive a suspension goes here and nowhere else. Every member starts
// as zero bytes, and a switch is quickest while all but the parker are.

#ifndef PARLEY_BASE_INTERNAL_STACK_STATE_H_
#define PARLEY_BASE_INTERNAL_STACK_STATE_H_

#include <cstdint>
#include <utility>

#include "parley/base/internal/atomics.h"

namespace parley::internal {

class Batch;
class Parker;
struct DeferredJob;

// See deferred.h.
struct JobQueue {
  DeferredJob* last = nullptr;  // Of a ring.
  std::uint16_t depth = 0;      // How many of its jobs are running, up to the limit.
  std::uint16_t holds = 0;
};

struct PARLEY_SHARED StackState {
  Parker* parker = nullptr;  // Null on a plain thread.
  JobQueue callbacks;
  JobQueue cleanups;
  int locks = 0;                  // In debug builds: see NoUserCode.
  std::uint32_t retirements = 0;  // Of objects and values, so far. It wraps around.
  bool uninterrupted = false;

  // Two of the DuoLocks that it holds as a reader, and how often.
  std::uint16_t read_counts[2] = {};
  const void* read_locks[2] = {};

  // Heads of lists whose links live in frames.
  const void* list_cursor = nullptr;  // The innermost call on a SortedList.
  void* recursion = nullptr;          // The innermost recursive protocol that is being built.
  void* arena = nullptr;              // Of the innermost session that is taking a step.
  Batch* batch = nullptr;             // The innermost send_batch().
  void* sweep = nullptr;              // The innermost destruction of retired values.
  void* driver = nullptr;             // The innermost loop that resumes coroutine Tasks.
};

// The same for all fibers of a thread.
inline const void* this_thread() noexcept { return &per_thread<StackState>(); }

// Makes blocking calls on this stack suspend through `parker`. Null restores the default. Returns
// the parker that was installed.
inline Parker* install_parker(Parker* parker) noexcept {
  return std::exchange(per_thread<StackState>().parker, parker);
}

#ifdef NDEBUG
inline constexpr bool kChecksUserCode = false;
#else
inline constexpr bool kChecksUserCode = true;
#endif

// Spans a parker or a scheduler, as a FutexLock does its section. These are always in line, so that
// files which are compiled with and without NDEBUG can be linked together.
class NoUserCode {
 public:
  PARLEY_ALWAYS_INLINE NoUserCode() noexcept {
    if (kChecksUserCode) ++per_thread<StackState>().locks;
  }
  NoUserCode(const NoUserCode&) = delete;
  NoUserCode& operator=(const NoUserCode&) = delete;
  PARLEY_ALWAYS_INLINE ~NoUserCode() {
    if (kChecksUserCode) --per_thread<StackState>().locks;
  }
};

// Comes before a user's destructor, callback or coroutine.
PARLEY_ALWAYS_INLINE inline void check_user_code_may_run() noexcept {
  if (kChecksUserCode && per_thread<StackState>().locks > 0) {
    die("a bug in Parley: user code is about to run in a parker, or under an internal lock");
  }
}

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_STACK_STATE_H_
