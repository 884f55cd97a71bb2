#include "parley/pool/future.h"

#include <algorithm>

namespace parley {
namespace internal::pooling {

absl::Status shared_future_error() {
  return absl::FailedPreconditionError(
      "cannot take the value of a future that has copies or unfinished dependents; use get()");
}

TaskHandle or_failed(const TaskHandle& task) {
  if (task.get() != nullptr && !task->is_orphan()) return task;
  return FutureAccess::task(
      make_ready_future(task.get() == nullptr ? empty_future_error() : inherited_pool_error()));
}

absl::StatusOr<std::size_t> first_ready(const std::vector<Task*>& tasks) {
  if (tasks.empty()) return absl::InvalidArgumentError("when_any needs at least one future");
  return static_cast<std::size_t>(std::ranges::find_if(tasks, &Task::ready) - tasks.begin());
}

}  // namespace internal::pooling

Future<void> when_all(const std::vector<Future<void>>& futures) {
  return internal::pooling::FutureAccess::combine(futures, internal::pooling::Needs::kAll,
                                                  [](const auto& /*tasks*/) {});
}

}  // namespace parley
