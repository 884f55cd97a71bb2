// The untyped parts of futures, and a future as a Selectable.

#ifndef PARLEY_POOL_INTERNAL_FUTURE_WAIT_H_
#define PARLEY_POOL_INTERNAL_FUTURE_WAIT_H_

#include <cstddef>
#include <optional>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "parley/channels/internal/selectable.h"
#include "parley/pool/internal/task.h"

namespace parley::internal::pooling {

struct FutureAccess;

absl::Status shared_future_error();

// `task`, or if that is empty, one that has failed with empty_future_error().
TaskHandle or_failed(const TaskHandle& task);

absl::StatusOr<std::size_t> first_ready(const std::vector<Task*>& tasks);

// Its result refers to the task's own value, so T need not be copyable.
template <typename T>
class FutureWait final : public WhenReady {
 public:
  using Result = const Outcome<T>&;

  explicit FutureWait(TaskHandle task) noexcept : task_(std::move(task)) {}
  FutureWait(FutureWait&& other) noexcept : task_(std::move(other.task_)) {}

  Result finish() {
    absl::Status status = task_->wait(forever());
    if (status.ok()) return value_of<T>(task_.get());
    return failure_.emplace(std::move(status));
  }

 private:
  WaitSource* source() override {
    if (task_->ready()) return nullptr;
    if (!pending_) pending_.emplace(task_->core().source());
    return &*pending_;
  }

  TaskHandle task_;
  std::optional<PromiseCore::Source> pending_;
  std::optional<Outcome<T>> failure_;
};

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_FUTURE_WAIT_H_
