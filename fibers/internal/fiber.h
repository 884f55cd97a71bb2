// A fiber, which is its own Parker, and the tree through which it is cancelled. Only wake() may be
// called from another thread.

#ifndef PARLEY_FIBERS_INTERNAL_FIBER_H_
#define PARLEY_FIBERS_INTERNAL_FIBER_H_

#include <boost/intrusive/list.hpp>
#include <boost/intrusive/set_hook.hpp>
#include <cstdint>
#include <memory>
#include <source_location>
#include <stop_token>

#include "absl/functional/function_ref.h"
#include "parley/base/internal/parking.h"
#include "parley/fibers/internal/context.h"
#include "parley/fibers/internal/inbox.h"

namespace parley::internal::fibers {

class CancelNode;
class Scheduler;
struct Binding;

using Link =
    boost::intrusive::list_member_hook<boost::intrusive::link_mode<boost::intrusive::auto_unlink>>;

template <typename T, Link T::* Member>
using List = boost::intrusive::list<T, boost::intrusive::member_hook<T, Link, Member>,
                                    boost::intrusive::constant_time_size<false>>;

// What a scheduler delivers wake-ups and timeouts to, on its own thread.
class Sleeper : public Inbox::Slip {
 public:
  virtual void woken(int count) noexcept = 0;
  virtual void timed_out() noexcept = 0;

  Deadline deadline = kNever;
  boost::intrusive::set_member_hook<boost::intrusive::link_mode<boost::intrusive::auto_unlink>>
      timer;

 protected:
  ~Sleeper() = default;
};

// It lies at the top of its own stack.
class Fiber final : public Parker, public Sleeper, public Context {
 public:
  // `body` is called before the caller goes on, and may be gone once it has suspended.
  Fiber(Scheduler& owner, std::byte* stack_bottom, absl::FunctionRef<void()> body) noexcept;

  void wake() noexcept override;
  bool linger(Readiness& event, Deadline limit, const std::stop_token& stop) noexcept override;
  WaitResult park(const Parking& parking) noexcept override;
  void await_wake() noexcept override { park({.interruptible = false, .what = "a wake-up"}); }
  void yield() noexcept override;
  WaitResult refusal() const noexcept override;
  Deadline time() noexcept override;

  void woken(int count) noexcept override;
  void timed_out() noexcept override { resume(WaitResult::kTimedOut); }

  // Ends its wait with `why`, if it is in one that allows that.
  void interrupt(WaitResult why = WaitResult::kAborted) noexcept;

  // Null unless it is parked.
  const Parking* parked() const noexcept { return parking_; }

  CancelNode& node() const noexcept { return *node_; }
  void move_to(CancelNode& node) noexcept;

  Scheduler& scheduler;
  std::byte* const stack;
  Fiber* next_ready = nullptr;
  std::shared_ptr<const Binding> bindings;
  std::uint64_t id = 0;
  std::source_location origin;
  Link in_node;
  Link in_scheduler;

 private:
  static void main(Context& self) noexcept;
  void resume(WaitResult result) noexcept;

  absl::FunctionRef<void()> body_;
  CancelNode* node_ = nullptr;
  const Parking* parking_ = nullptr;
  WaitResult result_ = WaitResult::kReady;
  int wake_ups_ = 0;
};

// Cancelling a node cancels, for good, the fibers in it and every node below it. A node without a
// parent is thus a shield.
class CancelNode {
 public:
  explicit CancelNode(CancelNode* parent) noexcept;

  bool cancelled() const noexcept { return cancelled_; }
  void cancel() noexcept;

  // Stopped when this is cancelled.
  std::stop_token stop_token();

 private:
  friend class Fiber;

  CancelNode* const parent_;
  bool cancelled_;
  Link in_parent_;
  List<CancelNode, &CancelNode::in_parent_> children_;
  List<Fiber, &Fiber::in_node> fibers_;
  std::stop_source stop_{std::nostopstate};
};

// Puts the calling fiber in another node for as long as it lives.
class Inside {
 public:
  Inside(Fiber& fiber, CancelNode& node) noexcept : fiber_(fiber), outside_(fiber.node()) {
    fiber.move_to(node);
  }
  Inside(const Inside&) = delete;
  Inside& operator=(const Inside&) = delete;
  ~Inside() { fiber_.move_to(outside_); }

 private:
  Fiber& fiber_;
  CancelNode& outside_;
};

}  // namespace parley::internal::fibers

#endif  // PARLEY_FIBERS_INTERNAL_FIBER_H_
