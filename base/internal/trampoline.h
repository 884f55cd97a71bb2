// Bounds the depth of recursive clean-up. Destroying a message may cancel a receiver, which
// destroys its messages, and so on down a chain of any length.

#ifndef PARLEY_BASE_INTERNAL_TRAMPOLINE_H_
#define PARLEY_BASE_INTERNAL_TRAMPOLINE_H_

#include <utility>

#include "parley/base/internal/atomics.h"

namespace parley::internal {

struct CleanupJob {
  void (*run)(CleanupJob& job) noexcept;
  CleanupJob* next_job = nullptr;
};

struct PARLEY_SHARED CleanupStack {
  int depth = 0;
  CleanupJob* postponed = nullptr;
};

// Runs `job` now, unless jobs are already nested deeply on this thread. In that case it runs as
// soon as the enclosing job ends. Either way the outermost call returns with every job done.
inline void run_cleanup(CleanupJob& job) noexcept {
  constexpr int kMaxDepth = kModel ? 1 : 32;
  CleanupStack& stack = per_thread<CleanupStack>();
  job.next_job = std::exchange(stack.postponed, &job);
  if (stack.depth == kMaxDepth) return;
  ++stack.depth;
  while (stack.postponed != nullptr) {
    CleanupJob& next = *std::exchange(stack.postponed, stack.postponed->next_job);
    next.run(next);
  }
  --stack.depth;
}

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_TRAMPOLINE_H_
