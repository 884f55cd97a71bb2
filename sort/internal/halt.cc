#include "parley/sort/internal/halt.h"

#include <utility>

namespace parley::internal::sorting {
namespace {

absl::Status stopped_error() {
  return absl::AbortedError("the sort was stopped by its stop token");
}

}  // namespace

template <typename Cause>
void Halt::keep_first(Cause& slot, Cause cause) {
  const std::lock_guard lock(mutex_);
  if (raised()) return;
  slot = std::move(cause);
  raiser_ = std::this_thread::get_id();
  raised_.store(true, std::memory_order_relaxed);  // See raised().
}

void Halt::raise(absl::Status cause) { keep_first(status_, std::move(cause)); }

void Halt::raise_caught() {
  if (!is_forced_unwinding()) return keep_first(exception_, std::current_exception());
  ExitHold::take();
  raise(absl::CancelledError());
}

void Halt::raise_incomparable() {
  raise(absl::InvalidArgumentError("the comparator could not order two elements"));
}

// A stop callback must not throw, so the status is allocated later.
void Halt::raise_stopped() { keep_first(stopped_, true); }

bool Halt::raised_by_this_thread() {
  const std::lock_guard lock(mutex_);
  return raiser_ == std::this_thread::get_id();
}

absl::Status Halt::reason() {
  const std::lock_guard lock(mutex_);
  if (stopped_) return stopped_error();
  if (exception_) return absl::UnknownError("the comparator or key function threw an exception");
  return {status_.code(), status_.message()};
}

absl::Status Halt::finish() {
  if (!raised()) return absl::OkStatus();
  const std::lock_guard lock(mutex_);
  if (stopped_) return stopped_error();
  if (exception_) std::rethrow_exception(std::exchange(exception_, nullptr));
  return std::move(status_);
}

}  // namespace parley::internal::sorting
