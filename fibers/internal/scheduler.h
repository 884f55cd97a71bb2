// Runs the fibers of one thread. A fiber that suspends switches straight to the next that is ready.
// The thread's own stack gets control only when there is none, and sleeps there.

#ifndef PARLEY_FIBERS_INTERNAL_SCHEDULER_H_
#define PARLEY_FIBERS_INTERNAL_SCHEDULER_H_

#include <boost/intrusive/set.hpp>
#include <memory>
#include <source_location>
#include <string>
#include <utility>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "parley/base/internal/dice.h"
#include "parley/base/internal/inbox.h"
#include "parley/base/internal/process.h"
#include "parley/fibers/internal/descriptors.h"
#include "parley/fibers/internal/fiber.h"
#include "parley/fibers/internal/stacks.h"
#include "parley/fibers/options.h"

namespace parley::internal::fibers {

// NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): other threads write to the inbox.
class Scheduler {
 public:
  // The calling thread's, and the fiber that is calling. Null if there is none.
  static Scheduler* here() noexcept { return per_thread<Here>().scheduler; }
  static Fiber* running() noexcept { return here() != nullptr ? here()->running_ : nullptr; }

  explicit Scheduler(const parley::fibers::Options& options) noexcept;
  ~Scheduler();

  // Runs `root` as the first fiber, until every fiber has ended. Fails if that cannot start, or if
  // they had to be cancelled because of a deadlock. Forced unwinding passes through.
  absl::Status run(absl::FunctionRef<void()> root, const std::source_location& origin);

  // Switches to a new fiber. The caller is the first to run when that suspends or ends.
  absl::Status spawn(CancelNode& node, absl::FunctionRef<void()> body,
                     const std::source_location& origin);

  // The same for a fiber that max_fibers does not count. Returns false if there is no stack.
  bool spawn_helper(CancelNode& node, absl::FunctionRef<void()> body) noexcept;

  // For the scheduler's own code. Stop callbacks are the user's, so they get a fiber, which runs
  // next.
  void cancel_from_inside(CancelNode& node, const Cause& cause) noexcept;

  // For the running fiber. Returns false, without switching, if no other is ready.
  bool yield() noexcept;
  void suspend() noexcept;
  [[noreturn]] void finish() noexcept;

  // Forced unwinding, by pthread_exit() or pthread_cancel(), ends the thread. So it cancels every
  // fiber, and is stopped at the end of its own stack. run() resumes it when they have all ended.
  void cancel_all() noexcept { cancel_from_inside(root_, Cause(Cause::Kind::kThreadEnds)); }
  void unwind_later(void* unwinding) noexcept { unwinding_ = unwinding; }

  // Follows every switch: frees the fiber that ended with it, if one did.
  void bury() noexcept {
    if (ended_ != nullptr) [[unlikely]] {
      free_ended();
    }
  }

  void make_ready(Fiber& fiber) noexcept {
    fiber.next_ready = nullptr;
    (first_ready_ == nullptr ? first_ready_ : last_ready_->next_ready) = &fiber;
    last_ready_ = &fiber;
  }

  // From any thread.
  void wake(Sleeper& sleeper) noexcept { here() == this ? sleeper.woken(1) : inbox_.post(sleeper); }

  // Delivers the wake-ups that other threads have finished posting.
  void collect_wake_ups() noexcept;

  // For the running fiber: that, the timers, and the stop callbacks that follow from them.
  // Afterwards it knows whether it is cancelled.
  void catch_up() noexcept {
    if (inbox_.ready() || !timers_.empty()) deliver();
    if (!stops_.empty()) [[unlikely]] {
      let_stopper_run();
    }
  }

  Deadline time() const noexcept { return options_.virtual_clock ? virtual_time_ : now(); }
  void set_timer(Sleeper& sleeper, Deadline deadline) noexcept;

  const Context& thread() const noexcept { return thread_; }
  Descriptors& descriptors() noexcept { return descriptors_; }

  std::vector<std::pair<const void*, std::shared_ptr<void>>> locals;
  std::size_t sleepers = 0;  // Fibers in a sleep() that will end.
  Dice dice = {1};           // Always the same, so that a run can be repeated.

 private:
  struct Here {
    Scheduler* scheduler = nullptr;
  };
  struct DeadlineOf {
    using type = Deadline;
    Deadline operator()(const Sleeper& sleeper) const noexcept { return sleeper.deadline; }
  };

  static void check_none_is_left() noexcept;

  void serve();
  Fiber* create(CancelNode& node, absl::FunctionRef<void()> body) noexcept;
  void put_first(Fiber& fiber) noexcept;
  void run_first(Fiber& fiber) noexcept;
  void start_stopper() noexcept;
  void let_stopper_run() noexcept;
  static void stop_next() noexcept;
  Fiber* take_ready() noexcept;
  Context& enter(Fiber* fiber) noexcept;
  void switch_to(Fiber* fiber) noexcept;
  void free_ended() noexcept;

  // scheduler_idle.cc
  void poll() noexcept;
  void deliver() noexcept;
  void idle();
  void sleep_until(Deadline time);
  void break_deadlock();
  std::string who_waits() const;

  Fiber* running_ = nullptr;
  Fiber* first_ready_ = nullptr;
  Fiber* last_ready_ = nullptr;
  Fiber* ended_ = nullptr;
  unsigned switches_ = 0;

  const parley::fibers::Options options_;
  Context thread_;
  void* unwinding_ = nullptr;
  ProcessMark process_;
  Stacks stacks_;
  List<Fiber, &Fiber::in_scheduler> fibers_;
  std::uint64_t forks_ = 0;
  std::size_t forked_ = 0;  // Fibers that are alive, but for helpers.
  CancelNode::Stops stops_;
  Fiber* stopper_ = nullptr;  // It is ready, and will take the first of those.
  CancelNode root_{nullptr};
  CancelNode never_cancelled_{nullptr};

  boost::intrusive::multiset<
      Sleeper, boost::intrusive::member_hook<Sleeper, decltype(Sleeper::timer), &Sleeper::timer>,
      boost::intrusive::key_of_value<DeadlineOf>, boost::intrusive::constant_time_size<false>>
      timers_;
  Deadline virtual_time_ = now();
  absl::Status deadlock_;
  alignas(kCacheLine) Inbox inbox_;
  alignas(kCacheLine) Descriptors descriptors_{inbox_};
};

}  // namespace parley::internal::fibers

#endif  // PARLEY_FIBERS_INTERNAL_SCHEDULER_H_
