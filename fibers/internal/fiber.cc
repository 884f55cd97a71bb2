#include "parley/fibers/internal/fiber.h"

#include <vector>

#include "parley/base/internal/exceptions.h"
#include "parley/fibers/internal/scheduler.h"

namespace parley::internal::fibers {

Fiber::Fiber(Scheduler& owner, std::byte* stack_bottom, absl::FunctionRef<void()> body) noexcept
    : Context(stack_bottom,
              static_cast<std::size_t>(reinterpret_cast<std::byte*>(this) - stack_bottom), main),
      scheduler(owner),
      stack(stack_bottom),
      body_(body) {}

void Fiber::main(Context& self) noexcept {
  auto& fiber = static_cast<Fiber&>(self);
  install_parker(&fiber);
  fiber.scheduler.bury();
  fiber.body_();
  fiber.scheduler.finish();
}

void Fiber::wake() noexcept { scheduler.wake(*this); }

// The peer is most likely a fiber that is ready. Letting it run first saves arming, which costs
// several times as much as a switch.
bool Fiber::linger(Readiness& event, Deadline /*limit*/, const std::stop_token& /*stop*/) noexcept {
  return !node_->cancelled() && scheduler.yield() && event.ready();
}

WaitResult Fiber::park(const Parking& parking) noexcept {
  if (wake_ups_ == 0) {
    if (parking.interruptible && node_->cancelled()) return WaitResult::kAborted;
    parking_ = &parking;
    if (parking.deadline != kNever) scheduler.set_timer(*this, parking.deadline);
    scheduler.suspend();
    if (result_ != WaitResult::kReady) return result_;
  }
  --wake_ups_;
  return WaitResult::kReady;
}

void Fiber::yield() noexcept {
  if (!scheduler.yield()) yield_thread();
}

WaitResult Fiber::refusal() const noexcept {
  return node_->cancelled() ? WaitResult::kAborted : WaitResult::kReady;
}

Deadline Fiber::time() noexcept { return scheduler.time(); }

void Fiber::woken(int count) noexcept {
  wake_ups_ += count;
  if (parking_ != nullptr) resume(WaitResult::kReady);
}

void Fiber::interrupt(WaitResult why) noexcept {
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
  if (parent != nullptr) parent->children_.push_back(*this);
}

// A walk without recursion, since the tree can be deeper than a fiber's stack.
void CancelNode::cancel() noexcept {
  // Their callbacks are the user's code, which must not run in the middle of the walk.
  std::vector<std::stop_source> stops;
  for (CancelNode* node = this; node != nullptr;) {
    if (!std::exchange(node->cancelled_, true)) {
      for (Fiber& fiber : node->fibers_) fiber.interrupt();
      if (node->stop_.stop_possible() && !attempt([&] { stops.push_back(node->stop_); })) {
        node->stop_.request_stop();
      }
      if (!node->children_.empty()) {
        node = &node->children_.front();
        continue;
      }
    }
    while (node != this && node == &node->parent_->children_.back()) node = node->parent_;
    node = node == this ? nullptr : &*std::next(node->parent_->children_.iterator_to(*node));
  }
  for (const std::stop_source& stop : stops) stop.request_stop();
}

std::stop_token CancelNode::stop_token() {
  if (!stop_.stop_possible()) stop_ = std::stop_source();
  if (cancelled_) stop_.request_stop();
  return stop_.get_token();
}

}  // namespace parley::internal::fibers
