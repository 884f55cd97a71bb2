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
#include "parley/base/internal/flag.h"
#include "parley/base/internal/inbox.h"
#include "parley/base/internal/parking.h"
#include "parley/fibers/internal/cause.h"
#include "parley/fibers/internal/context.h"

namespace parley::internal::fibers {

class CancelNode;
class Scheduler;
struct Bindings;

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

  // Whether it will only wait again when its time is up.
  virtual bool polls() const noexcept { return false; }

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
  bool linger(Waiting& event, Deadline limit, const std::stop_token& stop) noexcept override;
  WaitResult park(const Parking& parking) noexcept override;
  void await_wake() noexcept override { park({.interruptible = false, .what = "a wake-up"}); }
  void yield() noexcept override;
  void wait_its_turn(Waiting& event, const std::stop_token& stop) noexcept override;
  WaitResult refusal() const noexcept override;
  bool has_spare_stack() const noexcept override;
  bool call_on_new_stack(absl::FunctionRef<void()> body) noexcept override;
  Deadline time() noexcept override;

  void woken(int count) noexcept override;
  void timed_out() noexcept override { resume(WaitResult::kTimedOut); }
  bool polls() const noexcept override { return parking_->polls; }

  // Ends its wait with `why`, if it is in one that allows that.
  void interrupt(WaitResult why = WaitResult::kAborted) noexcept;

  // Whether it is cancelled, for a caller that will pass the answer on to the user's code.
  bool tell_cancelled() noexcept;

  // Null unless it is parked.
  const Parking* parked() const noexcept { return parking_; }

  CancelNode& node() const noexcept { return *node_; }
  void move_to(CancelNode& node) noexcept;

  Scheduler& scheduler;
  std::byte* const stack;
  Fiber* next_ready = nullptr;
  std::shared_ptr<const Bindings> bindings;
  std::uint64_t id = 0;
  std::source_location origin;
  bool is_helper = true;         // The scheduler started it, and max_fibers does not count it.
  bool knows_of_cancel = false;  // A call of its own has reported that its node is cancelled.
  Link in_node;
  Link in_scheduler;

 private:
  static void main(Context& self) noexcept;
  void yield_watching(Waiting& event, const std::stop_token& stop) noexcept;
  void resume(WaitResult result) noexcept;

  absl::FunctionRef<void()> body_;
  CancelNode* node_ = nullptr;
  const Parking* parking_ = nullptr;
  Waiting* waiting_ = nullptr;  // Until it runs again, even if it has been woken.
  WaitResult result_ = WaitResult::kReady;
  int wake_ups_ = 0;
};

// Cancelling a node cancels, for good, the fibers in it and every node below it. A node without a
// parent is thus a shield.
class CancelNode {
  Link in_stops_;

 public:
  // Nodes that are cancelled, and whose tokens are yet to be stopped.
  using Stops = List<CancelNode, &CancelNode::in_stops_>;

  explicit CancelNode(CancelNode* parent) noexcept;
  ~CancelNode();

  bool cancelled() const noexcept { return cancelled_; }

  // OK, or the cause of the first cancellation that reached it.
  absl::Status why_cancelled() const { return cancelled_ ? cause_.status() : absl::OkStatus(); }

  // For a fiber, since it runs stop callbacks.
  void cancel(const Cause& cause) noexcept;

  // The same in two steps, of which the first runs no user code.
  void cancel_but_for(Stops& stops, const Cause& cause) noexcept;
  static void stop_first(Stops& stops) noexcept;

  // The same for a helper fiber, which the node then does not end without.
  static void stop_first_and_be_awaited(Stops& stops) noexcept;
  void await_helper() noexcept;

  // Stopped when this is cancelled.
  std::stop_token stop_token();

 private:
  friend class Fiber;

  CancelNode* const parent_;
  bool cancelled_;
  bool helper_is_stopping_ = false;
  Flag helper_done_;
  Link in_parent_;
  List<CancelNode, &CancelNode::in_parent_> children_;
  List<Fiber, &Fiber::in_node> fibers_;
  std::stop_source stop_{std::nostopstate};
  Cause cause_;
};

// Puts the calling fiber in another node for as long as it lives.
class Inside {
 public:
  Inside(Fiber& fiber, CancelNode& node) noexcept : fiber_(fiber), outside_(fiber.node()) {
    fiber.move_to(node);
  }
  Inside(const Inside&) = delete;
  Inside& operator=(const Inside&) = delete;
  ~Inside() {
    fiber_.move_to(outside_);
    if (!outside_.cancelled()) fiber_.knows_of_cancel = false;
  }

 private:
  Fiber& fiber_;
  CancelNode& outside_;
};

}  // namespace parley::internal::fibers

#endif  // PARLEY_FIBERS_INTERNAL_FIBER_H_
