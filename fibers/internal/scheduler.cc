#include "parley/fibers/internal/scheduler.h"

#include <new>

#include "parley/fibers/local.h"

namespace parley::internal::fibers {
namespace {

// Busy fibers hold up timers and descriptors for at most so many switches.
constexpr unsigned kSwitchesPerPoll = 64;

// Stacks are a power of two apart, so their tops would all compete for the same few cache sets.
constexpr std::size_t kColours = 16;

}  // namespace

Scheduler::Scheduler(const parley::fibers::Options& options) noexcept
    : options_(options),
      outer_parker_(per_thread<StackState>().parker),
      stacks_(options.stack_size, options.max_fibers) {
  per_thread<Here>().scheduler = this;
}

Scheduler::~Scheduler() { per_thread<Here>().scheduler = nullptr; }

absl::Status Scheduler::run(absl::FunctionRef<void()> root, const std::source_location& origin) {
  if (absl::Status status = spawn(root_, root, origin); !status.ok()) return status;
  while (!fibers_.empty()) {
    Fiber* next = take_ready();
    next != nullptr ? switch_to(next) : idle();
  }
  return deadlock_;
}

absl::Status Scheduler::spawn(CancelNode& node, absl::FunctionRef<void()> body,
                              const std::source_location& origin) {
  const absl::StatusOr<std::byte*> stack = stacks_.take();
  if (!stack.ok()) return stack.status();
  const std::size_t lines = sizeof(Fiber) / kCacheLine + 1 + forks_ % kColours * 2;
  auto* fiber = new (*stack + stacks_.size() - lines * kCacheLine) Fiber(*this, *stack, body);
  fiber->id = forks_++;
  fiber->origin = origin;
  fiber->bindings = current_bindings();
  fiber->move_to(node);
  fibers_.push_back(*fiber);
  if (running_ != nullptr) {
    if (first_ready_ == nullptr) last_ready_ = running_;
    running_->next_ready = std::exchange(first_ready_, running_);
  }
  switch_to(fiber);
  return absl::OkStatus();
}

[[gnu::always_inline]] inline Fiber* Scheduler::take_ready() noexcept {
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
[[gnu::always_inline]] inline Context& Scheduler::enter(Fiber* fiber) noexcept {
  running_ = fiber;
  return fiber != nullptr ? *fiber : thread_;
}

[[gnu::always_inline]] inline void Scheduler::switch_to(Fiber* fiber) noexcept {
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
  std::exchange(ended_, nullptr)->~Fiber();
  stacks_.give_back(stack);
}

void Scheduler::collect_wake_ups() noexcept {
  inbox_.collect([](Inbox::Slip& slip, int count) { static_cast<Sleeper&>(slip).woken(count); });
}

void Scheduler::set_timer(Sleeper& sleeper, Deadline deadline) noexcept {
  sleeper.deadline = deadline;
  timers_.insert(sleeper);
}

}  // namespace parley::internal::fibers
