// The parking seam. Every blocking call is "register a waker, check again, suspend". What is waited
// for implements WaitSource, and whatever suspends implements Parker, so neither knows the other.

#ifndef PARLEY_BASE_INTERNAL_PARKING_H_
#define PARLEY_BASE_INTERNAL_PARKING_H_

#include <chrono>
#include <cstdint>
#include <stop_token>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/internal/stack_state.h"
#include "parley/base/wait.h"

namespace parley::internal {

// kExhausted: the parker has no means left to let its caller block.
enum class WaitResult { kReady, kTimedOut, kAborted, kExhausted };

// OK, kDeadlineExceeded or kAborted, which allocate nothing; or kResourceExhausted.
absl::Status to_status(WaitResult result);

class Waker {
 public:
  // Any thread may call this. The waker may be destroyed as soon as the wake-up takes effect, which
  // can be before the call returns. It may run a coroutine, so the caller holds no lock.
  virtual void wake() noexcept = 0;

 protected:
  ~Waker() = default;
};

class Readiness {
 public:
  virtual bool ready() noexcept = 0;

 protected:
  ~Readiness() = default;
};

// A wait, as its parker sees it.
class Waiting : public Readiness {
 public:
  // For a parker that cancels its caller, on the caller's thread and while that is suspended.
  // Returns false if the event has come first.
  virtual bool cancel() noexcept { return false; }

 protected:
  ~Waiting() = default;
};

class Lodger;

class WaitSource : public Readiness {
 public:
  // After arm(), either the next ready() returns true or the event will claim the waker and wake
  // it. A wake-up may be spurious.
  virtual void arm(Waker& waker) noexcept = 0;

  // Withdraws the waker and returns how often it was claimed since arm(). The caller keeps it alive
  // until that many wake-ups have arrived. Whoever cancels the wait calls it, from any thread.
  virtual int disarm(Waker& waker) noexcept = 0;

  // Does what was waited for if it can, and returns whether it did. Never called while armed.
  // Where this is overridden, ready() is only a hint that it may be worth another attempt.
  virtual bool attempt() { return ready(); }

  // For one that has timers. `time` is by the clock of the wait.
  virtual bool attempt_at(Deadline /*time*/) { return attempt(); }

  // These bracket every stretch in which `waiter` is armed, or other code of its thread may run.
  // A source uses them to catch a second waiter, or the end of its handle.
  virtual void occupy(const void* /*waiter*/) noexcept {}
  virtual void vacate() noexcept {}

  // From now on its waker is told of every event, and stands in for nobody who would use it.
  virtual void only_watch() noexcept {}

  // Follows a failed attempt. Returns true if `lodger` will be roused by whatever could make
  // another succeed; otherwise the caller makes it leave. See memory/internal/dormitory.h.
  virtual bool lodge(Lodger& /*lodger*/) noexcept { return false; }

  // Whether the event comes only to those who are armed, so that polling before that is useless.
  virtual bool hands_over() const noexcept { return false; }

  // Whether a wait that times out is repeated, so that its end is no progress.
  virtual bool polls() const noexcept { return false; }

  // For deadlock reports: "a message", "a mutex".
  virtual const char* what() const noexcept = 0;

 protected:
  ~WaitSource() = default;
};

// After exit() from a task, a fiber or a forked child, nobody could have ended the waits in a
// static object. Then this leaves the rest of its destructor out, and goes on with the exit.
[[noreturn]] void die_of_ending_while_waiting(
    const char* why =
        "a handle or a Selector was ended or changed while a call waited in it") noexcept;

[[noreturn]] inline void die_of_two_waiters() noexcept {
  die("two calls wait in a handle that allows one at a time");
}

// The occupy() and vacate() of a source that allows one waiter, in two bytes.
class Occupant {
 public:
  void occupy(const void* waiter) noexcept {
    const std::uint64_t address = reinterpret_cast<std::uintptr_t>(waiter);
    const auto tag = static_cast<std::uint16_t>(address * 0x9e3779b97f4a7c15 >> 49 << 1 | 2);
    if (tag_ == 0) tag_ = tag;
    if ((tag_ & ~kPinned) != tag) die_of_two_waiters();
  }
  void vacate() noexcept { tag_ = 0; }

  // For an occupant that will come back to the handle's address, as the arm of a select does.
  void pin() noexcept { tag_ |= kPinned; }

  bool is_vacant() const noexcept { return tag_ == 0; }
  void check_vacant() const noexcept {
    if (!is_vacant()) die_of_ending_while_waiting();
  }
  void check_movable() const noexcept {
    if ((tag_ & kPinned) != 0) die_of_ending_while_waiting();
  }

 private:
  static constexpr std::uint16_t kPinned = 1;

  std::uint16_t tag_ = 0;
};

// Occupies for as long as it lives.
class Occupancy {
 public:
  explicit Occupancy(Occupant& occupant) noexcept : occupant_(occupant) { occupant.occupy(this); }
  Occupancy(const Occupancy&) = delete;
  Occupancy& operator=(const Occupancy&) = delete;
  ~Occupancy() { occupant_.vacate(); }

 private:
  Occupant& occupant_;
};

struct Parking {
  Deadline deadline = kNever;
  bool interruptible = true;  // Otherwise only a wake-up or the deadline ends it.
  bool may_linger = false;    // The caller has not waited awake yet.
  bool polls = false;         // See WaitSource.
  const char* what = "";
  Waiting* waiting = nullptr;
};

// Suspends one thread, task or fiber. Wake-ups are counted, and each is consumed by one call.
class Parker : public Waker {
 public:
  // Waits a moment without arming anything, if that is cheaper. Returns whether it saw `event`,
  // and so may be worth doing again.
  virtual bool linger(Waiting& /*event*/, Deadline /*deadline*/,
                      const std::stop_token& /*stop*/) noexcept {
    return false;
  }

  // Returns kReady only by consuming a wake-up.
  virtual WaitResult park(const Parking& parking) noexcept = 0;

  // Consumes a wake-up that is known to be on its way. Nothing interrupts it.
  virtual void await_wake() noexcept = 0;

  // Lets others run.
  virtual void yield() noexcept { yield_thread(); }

  // Whether others share its thread, and run only when it suspends.
  bool takes_turns() const noexcept { return takes_turns_; }

  // For one that does: lets those others run before it takes what they are waiting for too.
  virtual void wait_its_turn(Waiting& /*event*/, const std::stop_token& /*stop*/) noexcept {}

  // kAborted or kExhausted if that is how an interruptible park() would end, or last did.
  virtual WaitResult refusal() const noexcept { return WaitResult::kReady; }

  // The clock that deadlines refer to.
  virtual Deadline time() noexcept { return now(); }

  // Whether less than half of the caller's stack is in use.
  virtual bool has_spare_stack() const noexcept;

  // Waits while `body` runs on another stack. Returns false if there is none to be had.
  virtual bool call_on_new_stack(absl::FunctionRef<void()> body) noexcept;

 protected:
  Parker() = default;
  explicit Parker(bool takes_turns) noexcept : takes_turns_(takes_turns) {}
  ~Parker() = default;

 private:
  bool takes_turns_ = false;
};

// Polls, and then sleeps on a futex.
class ThreadParker final : public Parker, private Waiting {
 public:
  void wake() noexcept override;
  bool linger(Waiting& event, Deadline deadline, const std::stop_token& stop) noexcept override;
  WaitResult park(const Parking& parking) noexcept override;
  void await_wake() noexcept override { park({}); }

 private:
  static constexpr std::uint32_t kAsleep = 1;
  static constexpr std::uint32_t kWakeUp = 2;

  bool ready() noexcept override;

  Atomic<std::uint32_t> state_{0};  // kWakeUp for every wake() so far, plus kAsleep.
  std::uint32_t consumed_ = 0;      // kWakeUp for every one consumed.
  Atomic<int> woken_from_{-1};      // The CPU of the last wake().
};

// The installed parker, or else one of the thread's own for the length of one call.
class CurrentParker {
 public:
  Parker& operator*() const noexcept { return *parker_; }
  Parker* operator->() const noexcept { return parker_; }

 private:
  ThreadParker own_;
  Parker* const parker_ =
      per_thread<StackState>().parker != nullptr ? per_thread<StackState>().parker : &own_;
};

inline bool caller_takes_turns() noexcept {
  const Parker* parker = per_thread<StackState>().parker;
  return parker != nullptr && parker->takes_turns();
}

// How often a waiter lets others take what it was woken for. After that it is owed the next, which
// is handed to it. That may have to wait for a thread to wake up, but costs a fiber nothing.
inline unsigned most_losses() noexcept { return kModel || caller_takes_turns() ? 1 : 3; }

// While one lives, only its own Wait ends a blocking call on this stack.
class Uninterrupted {
 public:
  Uninterrupted() = default;
  Uninterrupted(const Uninterrupted&) = delete;
  Uninterrupted& operator=(const Uninterrupted&) = delete;
  ~Uninterrupted() { per_thread<StackState>().uninterrupted = outer_; }

 private:
  const bool outer_ = std::exchange(per_thread<StackState>().uninterrupted, true);
};

// For a stream that has not ended: kUnavailable, unless the installed parker refuses to wait.
absl::Status not_ended_yet();

// Whether a stop request, or the cancellation of its fiber, would end the caller's wait.
bool is_stopped(const Wait& wait) noexcept;

// The time by the installed parker's clock.
Deadline parker_time() noexcept;

// Blocks until an attempt succeeds or `wait` runs out. What came before the end of the wait wins.
WaitResult block_on(WaitSource& source, const Wait& wait) noexcept;

// The same for a caller whose own attempt has failed, and for one that has made none because it
// must wait its turn. An attempt may throw. `due` is when attempt_at() succeeds without any event.
WaitResult perform(WaitSource& source, const Wait& wait, Deadline due = kNever);
WaitResult perform_in_turn(WaitSource& source, const Wait& wait, Deadline due = kNever);

// For a call that cannot fail, such as lock(). Not even the cancellation of a fiber ends it.
void block_until_ready(WaitSource& source) noexcept;

// For loops that poll. Both let other fibers run, and a nap also lets a pool replace its worker.
void give_way() noexcept;
void nap(std::chrono::nanoseconds time, const char* what) noexcept;

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_PARKING_H_
