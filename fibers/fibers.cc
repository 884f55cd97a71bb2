#include "parley/fibers/fibers.h"

#include <sys/epoll.h>

#include "parley/base/internal/deferred.h"
#include "parley/channels/internal/selection.h"
#include "parley/fibers/internal/scheduler.h"

namespace parley {
namespace internal::fibers {
namespace {

absl::Status await_descriptor(Rcfd& descriptor, std::uint32_t events, const Wait& wait) {
  Fiber* fiber = Scheduler::running();
  if (fiber == nullptr) {
    return absl::FailedPreconditionError("only a fiber can wait for a descriptor");
  }
  return descriptor.use(
      [&](int fd) { return fiber->scheduler.descriptors().await(fd, events, wait); });
}

}  // namespace

absl::Status sleep_until(Deadline time) {
  struct Sleep final : Timer {
    bool hands_over() const noexcept override { return true; }
  } nothing;
  // A loop of short sleeps must still let others run, and notice its cancellation.
  if (time <= parker_time()) return parley::fibers::yield();
  Fiber* const sleeper = time != kNever ? Scheduler::running() : nullptr;
  if (sleeper != nullptr) ++sleeper->scheduler.sleepers;
  const WaitResult result = block_on(nothing, time);
  if (sleeper != nullptr) --sleeper->scheduler.sleepers;
  return result == WaitResult::kTimedOut ? absl::OkStatus() : to_status(result);
}

bool knows_of_cancel() noexcept { return Scheduler::running()->knows_of_cancel; }

}  // namespace internal::fibers

namespace fibers {

using internal::fibers::Fiber;
using internal::fibers::Scheduler;

absl::Status yield() {
  internal::run_deferred_jobs();
  Fiber* fiber = Scheduler::running();
  if (fiber == nullptr) {
    internal::give_way();
    return absl::OkStatus();
  }
  fiber->scheduler.catch_up();
  fiber->scheduler.yield();
  return fiber->tell_cancelled() ? to_status(internal::WaitResult::kAborted) : absl::OkStatus();
}

bool cancelled() noexcept {
  Fiber* fiber = Scheduler::running();
  if (fiber != nullptr) fiber->scheduler.catch_up();
  return fiber != nullptr && fiber->tell_cancelled();
}

absl::Status why_cancelled() {
  return cancelled() ? Scheduler::running()->node().why_cancelled() : absl::OkStatus();
}

std::chrono::steady_clock::time_point now() noexcept { return internal::parker_time(); }

absl::Status wait_readable(Rcfd& descriptor, const Wait& wait) {
  return internal::fibers::await_descriptor(descriptor, EPOLLIN, wait);
}

absl::Status wait_writable(Rcfd& descriptor, const Wait& wait) {
  return internal::fibers::await_descriptor(descriptor, EPOLLOUT, wait);
}

}  // namespace fibers
}  // namespace parley
