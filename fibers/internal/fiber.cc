#include "parley/fibers/internal/fiber.h"

#include <exception>

#include "parley/base/internal/exceptions.h"
#include "parley/base/internal/flag.h"
#include "parley/fibers/internal/scheduler.h"

namespace parley::internal::fibers {

Fiber::Fiber(Scheduler& owner, std::byte* stack_bottom, absl::FunctionRef<void()> body) noexcept
    : Parker(/*takes_turns=*/true),
      Context(owner.thread(), stack_bottom,
              static_cast<std::size_t>(reinterpret_cast<std::byte*>(this) - stack_bottom),
              sizeof(Fiber), main),
      scheduler(owner),
      stack(stack_bottom),
      body_(body) {}

void Fiber::main(Context& self) noexcept {
  auto& fiber = static_cast<Fiber&>(self);
  install_parker(&fiber);
  fiber.scheduler.bury();
  catch_all(fiber.body_, [&] {
    if (!is_forced_unwinding()) std::terminate();
    fiber.scheduler.unwind_later(stop_forced_unwinding());
  });
  fiber.scheduler.finish();
}

void Fiber::wake() noexcept { scheduler.wake(*this); }

// The peer is most likely a fiber that is ready. Letting it run first saves arming, which costs
// several times as much as a switch. Once is enough.
bool Fiber::linger(Waiting& event, Deadline /*limit*/, const std::stop_token& stop) noexcept {
  if (node_->cancelled()) return false;
  waiting_ = &event;
  stop.stop_possible() ? yield_watching(event, stop) : void(scheduler.yield());
  waiting_ = nullptr;
  return false;
}

// A request from another thread is as good as one that comes a moment later.
PARLEY_NOINLINE void Fiber::yield_watching(Waiting& event, const std::stop_token& stop) noexcept {
  const std::stop_callback on_stop(stop, [&] {
    if (Scheduler::here() == &scheduler) event.cancel();
  });
  scheduler.yield();
}

// Fibers run in a fixed order, in which the same one would be first to anything that is left over.
// So now and again one drops back.
void Fiber::wait_its_turn(Waiting& event, const std::stop_token& stop) noexcept {
  constexpr std::size_t kTurnsPerDropBack = 8;
  linger(event, kNever, stop);
  if (scheduler.dice.below(kTurnsPerDropBack) == 0) linger(event, kNever, stop);
}

WaitResult Fiber::park(const Parking& parking) noexcept {
  if (wake_ups_ == 0) {
    if (parking.interruptible && tell_cancelled()) return WaitResult::kAborted;
    parking_ = &parking;
    waiting_ = parking.waiting;
    if (parking.deadline != kNever) scheduler.set_timer(*this, parking.deadline);
    scheduler.suspend();
    waiting_ = nullptr;
    if (result_ != WaitResult::kReady) return result_;
  }
  --wake_ups_;
  return WaitResult::kReady;
}

void Fiber::yield() noexcept {
  if (!scheduler.yield()) yield_thread();
}

WaitResult Fiber::refusal() const noexcept {
  if (node_->cancelled()) return WaitResult::kAborted;
  return result_ == WaitResult::kExhausted ? result_ : WaitResult::kReady;
}

bool Fiber::has_spare_stack() const noexcept {
  const auto* top = reinterpret_cast<const std::byte*>(this);
  return static_cast<const std::byte*>(__builtin_frame_address(0)) - stack > (top - stack) / 2;
}

bool Fiber::call_on_new_stack(absl::FunctionRef<void()> body) noexcept {
  Flag done;
  const auto run = [&] {
    body();
    Scheduler::running()->bindings.reset();
    Scheduler::running()->in_node.unlink();
    done.set();
  };
  if (!scheduler.spawn_helper(*node_, run)) return false;
  done.await("callbacks that it has set off");
  return true;
}

bool Fiber::tell_cancelled() noexcept { return node_->cancelled() && (knows_of_cancel = true); }

Deadline Fiber::time() noexcept { return scheduler.time(); }

void Fiber::woken(int count) noexcept {
  wake_ups_ += count;
  if (parking_ != nullptr) resume(WaitResult::kReady);
}

void Fiber::interrupt(WaitResult why) noexcept {
  if (why == WaitResult::kAborted && waiting_ != nullptr && waiting_->cancel()) {
    knows_of_cancel = true;
  }
  if (parking_ != nullptr && parking_->interruptible) resume(why);
}

void Fiber::resume(WaitResult result) noexcept {
  parking_ = nullptr;
  result_ = result;
  if (timer.is_linked()) timer.unlink();
  scheduler.make_ready(*this);
}

void Fiber::move_to(CancelNode& node) noexcept {
  in_node.unlink();
  node.fibers_.push_back(*this);
  node_ = &node;
}

CancelNode::CancelNode(CancelNode* parent) noexcept
    : parent_(parent), cancelled_(parent != nullptr && parent->cancelled_) {
  if (cancelled_) cause_ = parent->cause_;
  if (parent != nullptr) parent->children_.push_back(*this);
}

CancelNode::~CancelNode() {
  // Nobody has got round to it yet.
  if (in_stops_.is_linked()) {
    in_stops_.unlink();
    stop_.request_stop();
  }
  await_helper();
}

void CancelNode::stop_first_and_be_awaited(Stops& stops) noexcept {
  CancelNode& node = stops.front();
  node.helper_is_stopping_ = true;
  stop_first(stops);
  node.helper_is_stopping_ = false;
  node.helper_done_.set();
}

void CancelNode::await_helper() noexcept {
  if (!helper_is_stopping_) return;
  helper_done_.await("the stop callbacks of its scope");
}

void CancelNode::cancel(const Cause& cause) noexcept {
  Stops stops;
  cancel_but_for(stops, cause);
  while (!stops.empty()) stop_first(stops);
}

// A callback may suspend, and the node end meanwhile.
void CancelNode::stop_first(Stops& stops) noexcept {
  check_user_code_may_run();
  std::stop_source stop = stops.front().stop_;
  stops.pop_front();
  stop.request_stop();
}

// A walk without recursion, since the tree can be deeper than a fiber's stack.
void CancelNode::cancel_but_for(Stops& stops, const Cause& cause) noexcept {
  for (CancelNode* node = this; node != nullptr;) {
    if (!std::exchange(node->cancelled_, true)) {
      node->cause_ = cause;
      for (Fiber& fiber : node->fibers_) fiber.interrupt();
      if (node->stop_.stop_possible()) stops.push_back(*node);
      if (!node->children_.empty()) {
        node = &node->children_.front();
        continue;
      }
    }
    while (node != this && node == &node->parent_->children_.back()) node = node->parent_;
    node = node == this ? nullptr : &*std::next(node->parent_->children_.iterator_to(*node));
  }
}

std::stop_token CancelNode::stop_token() {
  if (!stop_.stop_possible()) stop_ = std::stop_source();
  if (cancelled_) stop_.request_stop();
  return stop_.get_token();
}

}  // namespace parley::internal::fibers
