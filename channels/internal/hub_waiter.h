// The waiting half of a send or receive on a Hub.
//
// In a rendezvous a waiter is also an offer. An attempt takes the oldest offer of the other side,
// casts its select's ballot, moves the message, and only then signals it. Nobody attempts while
// armed, so a select never meets its own offer. Of two partners that arm at the same time, the one
// that counts itself in later sees the other, and goes back to attempting.
//
// A lodger is an offer only while its Selector is armed. An attempt rouses one, and has it if that
// claims the Selector's waker. Nobody is armed opposite a lodger of another Selector's. Two lodgers
// that face each other are left to their Selectors (acquaintances.h).

#ifndef PARLEY_CHANNELS_INTERNAL_HUB_WAITER_H_
#define PARLEY_CHANNELS_INTERNAL_HUB_WAITER_H_

#include "absl/functional/function_ref.h"
#include "parley/channels/internal/hub_handle.h"
#include "parley/channels/internal/selectable.h"
#include "parley/sync/internal/queued_waker.h"

namespace parley::internal {

class HubWaiter : public Selectable, private QueuedWakerBase, private Waker {
 public:
  // Returns true once `give` has accepted a waiter or a lodger that is owed. Those that it passes
  // over are woken in vain, which counts towards their being owed. The caller holds jobs back.
  template <typename Give>
  static bool hand_over(Hub& hub, Role role, Give give) {
    Dormitory& lodgers = hub.lodgers(role);
    const bool is_turn_of_lodgers = lodgers.has_turn(hub.is_owing(role));
    Cqs::Taken taken;
    if (is_turn_of_lodgers && hand_to_lodger(lodgers, give)) [[unlikely]] {
      if (!hub.is_owing(role) && hub.has_waiters(role)) hub.waiters(role).take_one(taken);
      return true;
    }
    while (hub.is_owing(role) && hub.waiters(role).take_one(taken)) {
      if (!of(taken).owed_ || !give(of(taken))) continue;
      if (is_turn_of_lodgers) lodgers.rouse();
      return true;
    }
    return false;
  }

  // These two are for one that is owed, or is in a rendezvous, and whose waker has been claimed.
  // Returns false if another arm of its select has been completed. `transfer` is as for meet().
  bool try_complete(absl::FunctionRef<void(HubWaiter&)> transfer);
  // Returns false if it has no use for the room.
  virtual bool give_room() noexcept {
    has_ticket_ = true;
    return true;
  }

  // OK once it is done. A null `wait` means not to wait at all. `has_attempted` says that the
  // caller has just done all that an attempt would.
  absl::Status complete(const Wait* wait, bool has_attempted = false) {
    if (wait == nullptr) return attempt() ? absl::OkStatus() : unavailable();
    const WaitResult result = complete(*wait, has_attempted);
    return result == WaitResult::kReady ? absl::OkStatus() : to_status(result);
  }

  bool ready() noexcept final;
  bool has_event() noexcept final { return hub_->gone(other(role_)) || hub_->can_go_on(role_); }
  void arm(Waker& waker) noexcept final;
  int disarm(Waker& waker) noexcept final;
  void occupy(const void* waiter) noexcept final;
  void vacate() noexcept final;
  bool lodge(Lodger& lodger) noexcept final;
  Dormitory* faced_lodgers() const noexcept final;
  Subject subject() const noexcept final {
    return {handle_->hub(), static_cast<std::uint64_t>(role_), &handle_->lodgers()};
  }
  bool hands_over() const noexcept final { return hub_->is_rendezvous() || contends(); }
  const char* what() const noexcept final;

  void join(Ballot& ballot) noexcept final { ballot_ = &ballot; }
  bool completed() const noexcept final { return completed_; }
  void decline() noexcept final {
    if (std::exchange(owes_attempt_, false)) pass_on();
  }
  bool must_wait_its_turn() const noexcept final;
  bool prepare() final { return begin_attempt() != nullptr; }
  std::uint64_t times_taken() const noexcept final;
  void only_watch() noexcept final { watches_ = true; }

 protected:
  HubWaiter(const HubLink& handle, Role role) noexcept : handle_(&handle), role_(role) {}
  HubWaiter(HubWaiter&& from) noexcept : HubWaiter(*from.handle_, from.role_) {}
  ~HubWaiter() { decline(); }

  // The start of an attempt. Null if the handle has ended.
  Hub* begin_attempt() noexcept {
    if (std::exchange(owes_attempt_, false)) ++losses_;  // Unless it succeeds.
    return hub_ = handle_->hub();
  }
  const HubLink& handle() const noexcept { return *handle_; }

  // In an attempt. Calls `transfer` with a waiter of the other side, and wakes that as completed.
  // Returns false if there is none. If `transfer` throws, the waiter goes on waiting.
  bool meet(absl::FunctionRef<void(HubWaiter&)> transfer) const {
    if (faces_lodger()) [[unlikely]] {
      return meet_anybody(*hub_, other(role_), ballot_, transfer);
    }
    return hub_->has_waiters(other(role_)) && meet_waiter(*hub_, other(role_), transfer);
  }

  // Whether it has been given room, which the caller must then use.
  bool take_ticket() noexcept {
    const bool had = has_ticket_;
    has_ticket_ = false;
    return had;
  }

  void set_completed() noexcept { completed_ = true; }
  void reset() noexcept {
    completed_ = false;
    losses_ = 0;
  }

 private:
  // The one that was taken last.
  static HubWaiter& of(const Cqs::Taken& taken) noexcept {
    return static_cast<HubWaiter&>(*taken.last());
  }

  static bool hand_to_lodger(Dormitory& lodgers, absl::FunctionRef<bool(HubWaiter&)> give);

  // Not members, since a partner that they wake may end this waiter.
  static bool meet_waiter(Hub& hub, Role role, absl::FunctionRef<void(HubWaiter&)> transfer);
  static bool meet_anybody(Hub& hub, Role role, const Ballot* ballot,
                           absl::FunctionRef<void(HubWaiter&)> transfer);

  const Host* host() const noexcept { return ballot_ != nullptr ? ballot_->host : nullptr; }
  bool faces_lodger() const noexcept {
    const Dormitory& opposite = hub_->lodgers(other(role_));
    return opposite.has_lodgers() && opposite.has_lodgers_but(host());
  }
  Cqs& queue() noexcept { return watches_ ? hub_->pollers() : hub_->waiters(role_); }
  bool contends() const noexcept { return counted_as_fiber_ && hub_->fibers(role_) > 1; }
  WaitResult complete(const Wait& wait, bool has_attempted);
  HubWaiter*& own_offer(Role role) const noexcept;
  bool is_any_a_partner(std::uint32_t partners) noexcept;
  void count_out() noexcept;
  void pass_on() noexcept;
  void wake() noexcept final;

  const HubLink* handle_;
  Hub* hub_ = nullptr;
  Waker* target_ = nullptr;
  Ballot* ballot_ = nullptr;
  HubWaiter* next_offer_ = nullptr;
  Role role_;
  bool watches_ = false;
  bool counted_as_fiber_ = false;
  bool owes_attempt_ = false;
  bool saw_partner_ = false;
  Plain<bool> owed_ = false;
  Plain<bool> completed_ = false;
  Plain<bool> has_ticket_ = false;
  unsigned losses_ = 0;
  unsigned misses_ = 0;
  std::uint32_t offers_so_far_ = 0;  // Of its select, on its side of its hub.
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_HUB_WAITER_H_
