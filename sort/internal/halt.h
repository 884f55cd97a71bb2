// The first failure of a sort, and the flag that tells every thread of that sort to stop.

#ifndef PARLEY_SORT_INTERNAL_HALT_H_
#define PARLEY_SORT_INTERNAL_HALT_H_

#include <atomic>
#include <exception>
#include <mutex>
#include <thread>

#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/internal/exceptions.h"

namespace parley::internal::sorting {

// Any thread may call anything. Only the first cause is kept.
class Halt {
 public:
  // Relaxed: the flag publishes nothing, because the cause is read under the mutex. The caller of
  // the sort cannot miss it, since it has by then had an answer from every thread that saw it.
  bool raised() const { return raised_.load(std::memory_order_relaxed); }

  void raise(absl::Status cause);
  // For a handler of everything. Forced unwinding waits in the thread's ExitHold.
  void raise_caught();
  void raise_incomparable();
  void raise_stopped();

  bool raised_by_this_thread();

  // The cause, as the reason for cancelling a session. It shares no memory with the original.
  absl::Status reason();

  // Returns OK or the cause, or rethrows it. Call it once, when all work has ended.
  absl::Status finish();

 private:
  template <typename Cause>
  void keep_first(Cause& slot, Cause cause);

  Atomic<bool> raised_{false};
  std::mutex mutex_;
  std::thread::id raiser_;
  absl::Status status_;
  std::exception_ptr exception_;
  bool stopped_ = false;
};

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_HALT_H_
