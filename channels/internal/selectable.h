// One send or receive as an object, which a select, a coroutine or a descriptor can wait for.
//
// Besides what is declared here, each has a type Result, and finish(), which gives it once
// attempt() has returned true. It can be moved while it is not armed. A kind of handle joins in by
// overloading `receiving(Lookup, handle)` or `sending(Lookup, handle, message)`.

#ifndef PARLEY_CHANNELS_INTERNAL_SELECTABLE_H_
#define PARLEY_CHANNELS_INTERNAL_SELECTABLE_H_

#include <cstdint>
#include <span>
#include <utility>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/parking.h"

namespace parley::internal {

class Dormitory;
class HubWaiter;
class Host;

// Shared by the arms of a select that is armed, so that at most one is completed by a partner.
struct Ballot {
  Atomic<bool> cast{false};
  std::span<HubWaiter*> offers;  // The rendezvous arms so far, as a hash table with chains.
  const Host* host = nullptr;    // Of a Selector's lodgers.
  bool spares_lodgers =
      false;  // The attempt that is being made is to rouse no Selector that is awake.
};

// For one that is armed and has seen a partner, `misses` times in a row. A partner that could not
// be met is in the middle of a step, or is a select that saw this one and backed out at the same
// moment. Staying armed for a random time lets it finish, or take this offer.
void hesitate(unsigned misses) noexcept;

// The fibers of a thread that give way in a select with too many arms to be counted on each
// channel. Any shared channel may be one of theirs.
struct UncountedFibers {
  int count = 0;
};

// What an operation waits for. Those that agree in the first two are ready together, unless one
// has been made already, or has a message that breaks a protocol.
struct Subject {
  const void* place = nullptr;  // Null if it is like no other.
  std::uint64_t kind = 0;
  Dormitory* handle = nullptr;  // Roused before the subject changes, if it can.
};

class Selectable : public WaitSource {
 public:
  // When attempt_at() succeeds without any event.
  virtual Deadline due() const noexcept { return kNever; }

  // Says that a Selector has it, which may outlive its handle. It is not moved afterwards.
  virtual void keep() noexcept {}

  // Whether time alone keeps it ready for a slow caller. A stop then beats its result, since it
  // would never be seen otherwise.
  virtual bool never_drains() const noexcept { return false; }

  // Whether a call that may block should let the fibers that wait for the same thing go first.
  virtual bool must_wait_its_turn() const noexcept { return false; }

  // Stands in for a failed attempt before a wait. Returns false if there is nothing to wait on.
  virtual bool prepare() { return true; }

  // Rises whenever another party uses up what made it ready. While it stays the same, so does that.
  virtual std::uint64_t times_taken() const noexcept { return 0; }

  // As ready(), but a partner who may be there does not count. That one's call is not over.
  virtual bool has_event() noexcept { return ready(); }

  virtual Subject subject() const noexcept { return {}; }

  // Where they are, if other Selectors lodge on the other side of its rendezvous.
  virtual Dormitory* faced_lodgers() const noexcept { return nullptr; }

  // Comes before a select's first arm() or lodge().
  virtual void join(Ballot& /*ballot*/) noexcept {}

  // Follows each lodge(), once the lodger has left. The handle may be gone, or in use elsewhere.
  virtual void check_out() noexcept {}

  // Whether a partner did it while it was armed. A select must then choose it.
  virtual bool completed() const noexcept { return false; }

  // Follows a wait that ends without an attempt. It passes on a wake-up that was meant to be used.
  virtual void decline() noexcept {}

  // For one that may have been made, and whose result nobody will ask for now. It gives back any
  // message that it has taken. The caller holds jobs back.
  virtual void give_back() noexcept {}

 protected:
  ~Selectable() = default;
};

// For a side that has one user: what is ready stays ready, so finish() can do the work.
class WhenReady : public Selectable {
 public:
  bool prepare() final { return (source_ = source()) != nullptr; }
  bool attempt() final { return !prepare() || source_->ready(); }
  bool ready() noexcept final { return source_->ready(); }
  void arm(Waker& waker) noexcept final { source_->arm(waker); }
  int disarm(Waker& waker) noexcept final { return source_->disarm(waker); }
  void occupy(const void* waiter) noexcept override { source_->occupy(waiter); }
  void vacate() noexcept override { source_->vacate(); }
  bool lodge(Lodger& lodger) noexcept override { return source_->lodge(lodger); }
  const char* what() const noexcept final { return source_->what(); }

 protected:
  ~WhenReady() = default;

 private:
  // Null if there is nothing to wait for.
  virtual WaitSource* source() = 0;

  WaitSource* source_ = nullptr;
};

// Wakes nobody, and succeeds once it is due.
class Eventless : public Selectable {
 public:
  bool attempt() final { return attempt_at(kNever); }
  bool attempt_at(Deadline time) override {
    const Deadline from = due();
    return from != kNever && (time != kNever ? time : parker_time()) >= from;
  }
  bool ready() noexcept final { return false; }
  void arm(Waker& /*waker*/) noexcept final {}
  int disarm(Waker& /*waker*/) noexcept final { return 0; }

 protected:
  ~Eventless() = default;
};

// Makes overloads that are declared later visible.
struct Lookup {};

template <typename Handle>
concept Receives = requires(Handle& handle) { receiving(Lookup(), handle); };

template <typename Handle, typename U>
concept Sends = requires(Handle& handle) { sending(Lookup(), handle, std::declval<U>()); };

template <Receives Handle>
using Receiving = decltype(receiving(Lookup(), std::declval<Handle&>()));

// Whether only time makes it ready, so that it never wakes anybody.
template <typename Call>
concept HasNoEvent = Call::kHasNoEvent;

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_SELECTABLE_H_
