#include "parley/fibers/scope.h"

#include <exception>
#include <optional>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "parley/base/internal/deferred.h"
#include "parley/base/internal/ending.h"
#include "parley/base/internal/flag.h"
#include "parley/fibers/fibers.h"
#include "parley/fibers/internal/scheduler.h"

namespace parley {
namespace internal::fibers {

// It lives on the stack of the fiber that made it. As a Sleeper it hears of its own Wait.
class ScopeCore final : private Sleeper {
 public:
  // `stop` is the cause if the token of its Wait is stopped.
  explicit ScopeCore(Fiber& owner, const Cause& stop = Cause(Cause::Kind::kStop)) noexcept
      : owner_(owner), node_(&owner.node()), stop_(stop) {}

  absl::Status run(Body body, const Wait& wait) {
    Scheduler& scheduler = owner_.scheduler;
    {
      const absl::Cleanup hear_no_more = [&] {
        timer.unlink();
        // Another thread may have posted the stop.
        if (wait.stop_token().stop_requested()) scheduler.collect_wake_ups();
      };
      const auto request = [&] {
        Scheduler::here() == &scheduler ? node_.cancel(stop_) : scheduler.wake(*this);
      };
      const std::stop_callback on_stop(wait.stop_token(), request);
      if (const Deadline limit = wait.deadline(); limit != kNever)
        scheduler.set_timer(*this, limit);
      const Inside inside(owner_, node_);
      parley::fibers::Scope scope(*this);
      absl::Cleanup if_unwound = [this] { wind_up(); };
      node_.cancelled() ? fail(aborted()) : guard([&] { return body(scope); }, /*daemon=*/false);
      wind_up();
      std::move(if_unwound).Cancel();
    }
    if (absl::IsAborted(failure_)) owner_.tell_cancelled();
    if (exception_) std::rethrow_exception(exception_);
    return timed_out_ && absl::IsAborted(failure_) ? to_status(WaitResult::kTimedOut) : failure_;
  }

  absl::Status start(absl::FunctionRef<absl::Status()> body, bool daemon,
                     const std::source_location& origin) {
    if (!is_here()) return absl::FailedPreconditionError(kElsewhere);
    // That includes a scope in which only daemons are left.
    if (daemon_node_.cancelled()) return aborted();
    CancelNode& node = daemon ? daemon_node_ : node_;
    const auto main = [this, body, daemon] {
      // The frame that holds this lambda may go as soon as the body suspends.
      run_fiber(body, daemon);
    };
    return owner_.scheduler.spawn(node, main, origin);
  }

  void fail(const absl::Status& status) {
    if (failure_.ok()) failure_ = status;
    node_.cancel(status.ok() ? Cause(Cause::Kind::kOnRequest) : Cause(&failure_));
  }

  ScopeCore& checked() {
    if (!is_here()) die(kElsewhere);
    return *this;
  }

  CancelNode& node() noexcept { return node_; }

  std::vector<std::function<absl::Status()>> hooks;

 private:
  static constexpr const char* kElsewhere =
      "a Scope may be used only by the fibers of its scheduler";

  static absl::Status aborted() { return to_status(WaitResult::kAborted); }

  bool is_here() const noexcept {
    const Fiber* fiber = Scheduler::running();
    return fiber != nullptr && &fiber->scheduler == &owner_.scheduler;
  }

  void run_fiber(absl::FunctionRef<absl::Status()> body, bool daemon) {
    std::size_t& count = daemon ? daemons_ : fibers_;
    ++count;
    const absl::Cleanup leave = [&] {
      Fiber& fiber = *Scheduler::running();
      fiber.bindings.reset();
      fiber.in_node.unlink();
      --count;
      if (count == 0 && joining_ == &count) {
        joining_ = nullptr;
        none_left_->set();
      }
    };
    guard(body, daemon);
  }

  // What a daemon returns only because it has been told to end.
  static bool is_echo(const absl::Status& status) {
    return absl::IsAborted(status) || status == Cause(Cause::Kind::kWorkIsDone).status();
  }

  // Only forced unwinding passes through.
  void guard(absl::FunctionRef<absl::Status()> body, bool daemon) {
    absl::Status status;
    absl::Cleanup if_unwound = [this] {
      owner_.scheduler.cancel_all();
      fail(aborted());
    };
    std::exception_ptr thrown = exception_from([&] { status = body(); });
    std::move(if_unwound).Cancel();
    if (thrown) {
      if (!exception_) exception_ = std::move(thrown);
      node_.cancel(Cause(&exception_));
    } else if (!status.ok() && !(daemon && daemon_node_.cancelled() && is_echo(status))) {
      fail(status);
    }
  }

  // If a hook is unwound, a second call does the rest.
  void wind_up() {
    join(fibers_);
    daemon_node_.cancel(Cause(Cause::Kind::kWorkIsDone));
    join(daemons_);
    node_.cancel(Cause(Cause::Kind::kWorkIsDone));
    node_.await_helper();
    release();
  }

  void join(const std::size_t& count) noexcept {
    while (count > 0) {
      Flag none_left;
      joining_ = &count;
      none_left_ = &none_left;
      none_left.await("the fibers of its scope");
    }
  }

  void release() {
    if (hooks.empty()) return;
    CancelNode shield(nullptr);
    const Inside inside(owner_, shield);
    while (!hooks.empty()) {
      const std::function<absl::Status()> hook = std::move(hooks.back());
      hooks.pop_back();
      guard(hook, /*daemon=*/false);
    }
  }

  void woken(int /*count*/) noexcept override { owner_.scheduler.cancel_from_inside(node_, stop_); }
  void timed_out() noexcept override {
    timed_out_ = !node_.cancelled();
    owner_.scheduler.cancel_from_inside(node_, Cause(Cause::Kind::kTimeLimit));
  }

  Fiber& owner_;
  CancelNode node_;
  CancelNode daemon_node_{&node_};
  const Cause stop_;
  std::size_t fibers_ = 0;
  std::size_t daemons_ = 0;
  const std::size_t* joining_ = nullptr;
  Flag* none_left_ = nullptr;
  bool timed_out_ = false;
  absl::Status failure_;
  std::exception_ptr exception_;
};

absl::Status run_scope(Body body, const Wait& wait) {
  Fiber* fiber = Scheduler::running();
  if (fiber == nullptr) {
    return absl::FailedPreconditionError("this works only inside parley::fibers::run()");
  }
  return ScopeCore(*fiber).run(body, wait);
}

absl::Status run_scheduler(Body body, const parley::fibers::Options& options,
                           const std::source_location& origin, const Relay* caller) {
  if (Scheduler::here() != nullptr) {
    return absl::FailedPreconditionError(
        "this thread has a scheduler already; use fibers::scope() or fibers::run_on_thread()");
  }
  if (options.stack_size < Stacks::kSmallest || options.stack_size > Stacks::kLargest) {
    return absl::InvalidArgumentError(absl::StrCat("stack_size must be from ", Stacks::kSmallest,
                                                   " to ", Stacks::kLargest, ", and is ",
                                                   options.stack_size));
  }
  run_deferred_jobs();  // The scheduler will block this stack.
  absl::Status status;
  std::exception_ptr exception;
  const auto root = [&] {
    const absl::Cleanup end_locals = [] {
      Fiber& fiber = *Scheduler::running();
      fiber.bindings.reset();
      while (!fiber.scheduler.locals.empty()) std::exchange(fiber.scheduler.locals, {}).clear();
    };
    exception = exception_from([&] {
      if (caller == nullptr) {
        status = run_scope(body, options.stop);
      } else {
        const auto inner = [&](parley::fibers::Scope&) { return run_scope(body, options.stop); };
        status =
            ScopeCore(*Scheduler::running(), Cause(&caller->reason())).run(inner, caller->token());
      }
    });
  };
  absl::Status outcome = Scheduler(options).run(root, origin);
  if (exception) std::rethrow_exception(exception);
  return outcome.ok() ? status : outcome;
}

Relay::Relay() {
  Fiber* fiber = Scheduler::running();
  if (fiber == nullptr) return;
  on_cancel_.emplace(fiber->node().stop_token(), [this, node = &fiber->node()] {
    attempt([&] { reason_ = unshared(node->why_cancelled()); });
    stop_.request_stop();
  });
}

void run_protected(absl::FunctionRef<void()> action) {
  Fiber* fiber = Scheduler::running();
  if (fiber == nullptr) return action();
  CancelNode shield(nullptr);
  const Inside inside(*fiber, shield);
  action();
}

}  // namespace internal::fibers

namespace fibers {

absl::Status Scope::start(absl::FunctionRef<absl::Status()> body, bool daemon,
                          const std::source_location& origin) {
  return core_.start(body, daemon, origin);
}

void Scope::add_hook(std::function<absl::Status()> hook) {
  core_.checked().hooks.push_back(std::move(hook));
}

void Scope::cancel(const absl::Status& reason) { core_.checked().fail(reason); }

bool Scope::cancelled() const noexcept {
  const internal::fibers::CancelNode& node = core_.checked().node();
  parley::fibers::cancelled();  // It catches up.
  return node.cancelled();
}

std::stop_token Scope::stop_token() const { return core_.checked().node().stop_token(); }

}  // namespace fibers
}  // namespace parley
