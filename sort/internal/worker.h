// A sorting service on a thread of its own, as its parent sees it. The parent speaks
//
//   rec self. !Task (or cancel). ?Layout (or cancel). self
//
// A service whose job has halted puts its items in place, cancels instead of replying, and exits.
// The parent cancels when it has no more tasks.

#ifndef PARLEY_SORT_INTERNAL_WORKER_H_
#define PARLEY_SORT_INTERNAL_WORKER_H_

#include <memory>
#include <optional>

#include "absl/status/status.h"
#include "parley/base/internal/thread.h"
#include "parley/protocols/session.h"
#include "parley/sort/internal/runs.h"
#include "parley/sort/internal/task.h"

namespace parley::internal::sorting {

// The parent calls request() and await() in turn. Neither throws.
class Worker {
 public:
  struct Reply {
    // Empty if the task never reached the service, for want of a thread or of memory.
    std::optional<Layout> layout;
    absl::Status cancellation;
  };

  Worker() = default;
  ~Worker();

  // Starts the service if it is not running.
  void request(const Task& task);
  Reply await();

  // The parent's next worker.
  std::unique_ptr<Worker> next;

 private:
  bool start();
  void end();
  // The service's thread.
  void run();
  void serve(Session& session);

  Session client_;
  Session server_;  // Until the thread takes it.
  // The result of the current task. The parent reads it only after joining the thread, so it learns
  // where the items are even if there was no memory for the reply.
  std::optional<Layout> receipt_;
  Thread thread_;
};

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_WORKER_H_
