// Fibers: many cooperating stacks on one thread, with structured cancellation, after OCaml's Eio.
// Every blocking call of Parley's suspends only the fiber that makes it.
//
//   absl::Status status = parley::fibers::run([](parley::fibers::Scope& scope) {
//     auto [tx, rx] = parley::make_queue<int>();
//     scope.fork([tx = std::move(tx)]() mutable { return tx.send(1); }).IgnoreError();
//     return rx.recv().status();
//   });
//
// Order: a forked fiber runs first, and its parent next. Other fibers run in the order in which
// they became ready. One that finds nothing to receive, or no room, yields once before it sleeps.
// Roles: a fiber never leaves its thread, and is never preempted. A call that blocks outside
// Parley, such as read() or std::mutex::lock(), stops all the fibers of the thread.
//
// This header includes all of the package.

#ifndef PARLEY_FIBERS_FIBERS_H_
#define PARLEY_FIBERS_FIBERS_H_

#include <chrono>
#include <concepts>
#include <source_location>
#include <stop_token>
#include <utility>

#include "absl/status/status.h"
#include "parley/base/internal/parking.h"
#include "parley/base/wait.h"
#include "parley/fibers/combine.h"
#include "parley/fibers/local.h"
#include "parley/fibers/map.h"
#include "parley/fibers/options.h"
#include "parley/fibers/scope.h"
#include "parley/fibers/suspend.h"
#include "parley/memory/rcfd.h"
#include "parley/sync/fork_thread.h"

namespace parley {
namespace internal::fibers {

absl::Status sleep_until(Deadline time);

}  // namespace internal::fibers

namespace fibers {

// Makes this thread a scheduler, and runs `body` as by scope(). If the fibers deadlock it cancels
// them, and returns kFailedPrecondition with what each waited for.
template <ScopeBody Function>
auto run(Function body, const Options& options = {},
         std::source_location origin = std::source_location::current()) {
  return internal::fibers::with_value(body, [&](internal::fibers::Body erased) {
    return internal::fibers::run_scheduler(erased, options, origin);
  });
}

// The same on a new thread. It suspends only the calling fiber, whose cancellation it passes on.
template <ScopeBody Function>
auto run_on_thread(Function body, Options options = {},
                   std::source_location origin = std::source_location::current()) {
  internal::fibers::Relay caller;
  auto thread = fork_thread([&] {
    Function own = std::move(body);
    const Options settings = std::move(options);
    return internal::fibers::with_value(own, [&](internal::fibers::Body erased) {
      return internal::fibers::run_scheduler(erased, settings, origin, &caller);
    });
  });
  const internal::Uninterrupted uninterrupted;
  return thread.join();
}

// Lets every fiber that is ready run first. Returns kAborted if this one has been cancelled.
absl::Status yield();

// Whether the calling fiber has been cancelled.
bool cancelled() noexcept;

// OK unless cancelled(). Otherwise the cause of the first cancellation that reached the calling
// fiber, from its own scope, from one around that, or from the caller of run_on_thread(). That is
// the status with which a fiber failed or that Scope::cancel() was given, or else
//
// - kUnknown, with its what(), for an exception;
// - kDeadlineExceeded for a time limit, and kAborted for a stop token;
// - kOutOfRange for a daemon whose scope has done its work;
// - kFailedPrecondition, with the report, for a deadlock;
// - kCancelled for cancel() without a reason, a race that is over, or a thread that exits.
absl::Status why_cancelled();

// The steady clock, or the scheduler's virtual one.
std::chrono::steady_clock::time_point now() noexcept;

// For a duration, or until a steady time point. Returns kAborted if it is cancelled before that.
template <TimeLimit Time>
absl::Status sleep(Time time) {
  return internal::fibers::sleep_until(Wait(time).deadline());
}

// Waits until a read, or a write, would not block or would fail. The descriptor stays open for that
// long, even if it is closed meanwhile: to end the wait, cancel the fiber.
absl::Status wait_readable(Rcfd& descriptor, const Wait& wait = internal::forever());
absl::Status wait_writable(Rcfd& descriptor, const Wait& wait = internal::forever());

}  // namespace fibers
}  // namespace parley

#endif  // PARLEY_FIBERS_FIBERS_H_
