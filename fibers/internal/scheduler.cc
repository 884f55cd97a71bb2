#include "parley/fibers/internal/scheduler.h"

#include <new>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "parley/base/internal/exceptions.h"
#include "parley/fibers/local.h"

namespace parley::internal::fibers {
namespace {

// Busy fibers hold up timers and descriptors for at most so many switches.
constexpr unsigned kSwitchesPerPoll = 64;

// Stacks are a power of two apart, so their tops would all compete for the same few cache sets.
constexpr std::size_t kColours = 16;

}  // namespace

Scheduler::Scheduler(const parley::fibers::Options& options) noexcept
    : options_(options), stacks_(options.stack_size) {
  at_thread_exit<check_none_is_left>();
  per_thread<Here>().scheduler = this;
}

Scheduler::~Scheduler() { per_thread<Here>().scheduler = nullptr; }

// Its fibers would stay registered wherever they wait, and be woken through a stack that is gone.
void Scheduler::check_none_is_left() noexcept {
  if (here() == nullptr) return;
  die("a thread ended inside fibers::run() without unwinding it: pthread_exit() and "
      "pthread_cancel() need exceptions and the GNU C library");
}

absl::Status Scheduler::run(absl::FunctionRef<void()> root, const std::source_location& origin) {
  if (absl::Status status = spawn(root_, root, origin); !status.ok()) return status;
  // The thread can be cancelled while it waits for descriptors.
  absl::Cleanup if_unwound = [this] {
    cancel_all();
    serve();
  };
  serve();
  std::move(if_unwound).Cancel();
  if (unwinding_ != nullptr) resume_forced_unwinding(unwinding_);
  return deadlock_;
}

void Scheduler::serve() {
  const NoUserCode inside;
  while (!fibers_.empty()) {
    Fiber* next = take_ready();
    next != nullptr ? switch_to(next) : idle();
  }
}

absl::Status Scheduler::spawn(CancelNode& node, absl::FunctionRef<void()> body,
                              const std::source_location& origin) {
  if (forked_ == options_.max_fibers) {
    return absl::ResourceExhaustedError(
        absl::StrCat("this scheduler has ", forked_, " fibers, which is its max_fibers"));
  }
  Fiber* fiber = create(node, body);
  if (fiber == nullptr) {
    return absl::ResourceExhaustedError(absl::StrCat("cannot map a stack of ", stacks_.size(),
                                                     " bytes for fiber number ", forked_ + 1, ": ",
                                                     stacks_.limits()));
  }
  ++forked_;
  fiber->is_helper = false;
  fiber->id = forks_++;
  fiber->origin = origin;
  fiber->bindings = current_bindings();
  run_first(*fiber);
  return absl::OkStatus();
}

bool Scheduler::spawn_helper(CancelNode& node, absl::FunctionRef<void()> body) noexcept {
  Fiber* fiber = create(node, body);
  if (fiber == nullptr) return false;
  fiber->id = running_->id;
  fiber->origin = running_->origin;
  fiber->bindings = running_->bindings;
  run_first(*fiber);
  return true;
}

Fiber* Scheduler::create(CancelNode& node, absl::FunctionRef<void()> body) noexcept {
  std::byte* stack = stacks_.take();
  if (stack == nullptr) return nullptr;
  const std::size_t lines =
      sizeof(Fiber) / kCacheLine + 1 + static_cast<std::size_t>(forks_) % kColours * 2;
  auto* fiber = new (stacks_.top(stack) - lines * kCacheLine) Fiber(*this, stack, body);
  fiber->move_to(node);
  fibers_.push_back(*fiber);
  return fiber;
}

void Scheduler::put_first(Fiber& fiber) noexcept {
  if (first_ready_ == nullptr) last_ready_ = &fiber;
  fiber.next_ready = std::exchange(first_ready_, &fiber);
}

// The caller goes on as soon as that suspends or ends.
void Scheduler::run_first(Fiber& fiber) noexcept {
  if (running_ != nullptr) put_first(*running_);
  switch_to(&fiber);
}

void Scheduler::cancel_from_inside(CancelNode& node, const Cause& cause) noexcept {
  node.cancel_but_for(stops_, cause);
  start_stopper();
}

// Without a stack, the next poll() tries again.
void Scheduler::start_stopper() noexcept {
  if (stops_.empty() || stopper_ != nullptr) return;
  stopper_ = create(never_cancelled_, &stop_next);
  if (stopper_ != nullptr) put_first(*stopper_);
}

// Each token has a fiber of its own, since a callback may wait for another token's.
void Scheduler::stop_next() noexcept {
  Scheduler& self = *here();
  self.stopper_ = nullptr;
  if (self.stops_.empty()) return;
  CancelNode::Stops own;
  own.splice(own.end(), self.stops_, self.stops_.begin());
  self.start_stopper();
  CancelNode::stop_first_and_be_awaited(own);
}

// Only forks can have been put before it.
void Scheduler::let_stopper_run() noexcept {
  while (stopper_ != nullptr) {
    Fiber* before = nullptr;
    Fiber** link = &first_ready_;
    for (; *link != stopper_; link = &before->next_ready) before = *link;
    *link = stopper_->next_ready;
    if (last_ready_ == stopper_) last_ready_ = before;
    run_first(*stopper_);
  }
}

PARLEY_ALWAYS_INLINE inline Fiber* Scheduler::take_ready() noexcept {
  if (inbox_.ready()) [[unlikely]] {
    collect_wake_ups();
  }
  if (++switches_ % kSwitchesPerPoll == 0) [[unlikely]] {
    poll();
  }
  Fiber* next = first_ready_;
  if (next != nullptr) first_ready_ = next->next_ready;
  return next;
}

// Null is the thread's own stack.
PARLEY_ALWAYS_INLINE inline Context& Scheduler::enter(Fiber* fiber) noexcept {
  running_ = fiber;
  return fiber != nullptr ? *fiber : thread_;
}

PARLEY_ALWAYS_INLINE inline void Scheduler::switch_to(Fiber* fiber) noexcept {
  Context& own = running_ != nullptr ? *running_ : thread_;
  own.switch_to(enter(fiber));
  bury();
}

bool Scheduler::yield() noexcept {
  Fiber* next = take_ready();
  if (next == nullptr) return false;
  make_ready(*running_);
  switch_to(next);
  return true;
}

void Scheduler::suspend() noexcept {
  Fiber* next = take_ready();
  if (next != running_) switch_to(next);
}

void Scheduler::finish() noexcept {
  Fiber& fiber = *running_;
  Fiber* next = take_ready();
  ended_ = &fiber;
  fiber.leave_for(enter(next));
}

void Scheduler::free_ended() noexcept {
  std::byte* stack = ended_->stack;
  if (!ended_->is_helper) --forked_;
  std::exchange(ended_, nullptr)->~Fiber();
  stacks_.give_back(stack);
}

void Scheduler::collect_wake_ups() noexcept {
  const NoUserCode inside;
  inbox_.collect([](Inbox::Slip& slip, int count) { static_cast<Sleeper&>(slip).woken(count); });
}

void Scheduler::set_timer(Sleeper& sleeper, Deadline deadline) noexcept {
  sleeper.deadline = deadline;
  timers_.insert(sleeper);
}

}  // namespace parley::internal::fibers
