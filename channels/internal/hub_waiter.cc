#include "parley/channels/internal/hub_waiter.h"

#include <algorithm>
#include <cstdint>
#include <utility>

#include "parley/base/internal/spin.h"

namespace parley::internal {
namespace {

struct Tickets {
  void free_for_the_model() {}

  Atomic<std::uint32_t> next{0};
};

}  // namespace

void hesitate(unsigned misses) noexcept {
  if (misses <= 1) return;
  // Relaxed: it only has to differ between the two.
  const std::uint32_t ticket = per_process<Tickets>().next.fetch_add(1, std::memory_order_relaxed);
  spin_hints((ticket * 0x9e3779b9U) >> (28 - std::min(misses, 4U)));
  if (misses > 3) yield_thread();
}

bool HubWaiter::hand_to_lodger(Dormitory& lodgers, absl::FunctionRef<bool(HubWaiter&)> give) {
  Roused roused;
  return lodgers.hand_over(roused, [&](WaitSource& asleep) {
    auto& waiter = static_cast<HubWaiter&>(asleep);
    waiter.owes_attempt_ = true;  // As after a signal, so that room is passed on unless it is used.
    return give(waiter);
  });
}

// A pollable receiver may be idle, so it is met only when there is nobody else.
bool HubWaiter::meet_waiter(Hub& hub, Role role, absl::FunctionRef<void(HubWaiter&)> transfer) {
  Cqs::Taken taken;
  while (hub.waiters(role).take_one(taken) ||
         (role == Role::kReceiving && hub.pollers().take_one(taken))) {
    if (of(taken).try_complete(transfer)) return true;
  }
  return false;
}

bool HubWaiter::meet_anybody(Hub& hub, Role role, const Ballot* ballot,
                             absl::FunctionRef<void(HubWaiter&)> transfer) {
  const Host* const own = ballot != nullptr ? ballot->host : nullptr;
  const bool spares = ballot != nullptr && ballot->spares_lodgers;
  const Dormitory::Whom whom = spares ? Dormitory::Whom::kAsleep : Dormitory::Whom::kAny;
  const HoldJobs hold;
  if (!hub.lodgers(role).has_turn(hub.has_waiters(role))) {
    for (Cqs::Taken taken; hub.waiters(role).take_one(taken);) {
      if (of(taken).try_complete(transfer)) return true;
    }
  }
  Roused roused;
  for (WaitSource* asleep = nullptr; hub.lodgers(role).rouse_one(own, whom, roused, asleep);) {
    hub.count_taken(other(role));
    if (asleep != nullptr && static_cast<HubWaiter*>(asleep)->try_complete(transfer)) return true;
  }
  return meet_waiter(hub, role, transfer);
}

bool HubWaiter::try_complete(absl::FunctionRef<void(HubWaiter&)> transfer) {
  // Relaxed: it only picks the winner, whose signal publishes the message.
  if (ballot_ != nullptr && ballot_->cast.exchange(true, std::memory_order_relaxed)) return false;
  transfer(*this);
  completed_ = true;
  return true;
}

WaitResult HubWaiter::complete(const Wait& wait, bool has_attempted) {
  if (has_attempted) {
    prepare();
  } else if (must_wait_its_turn() && prepare()) {
    return perform_in_turn(*this, wait);
  } else if (attempt()) {
    return WaitResult::kReady;
  }
  hub_->keep_away(role_);
  return perform(*this, wait);
}

bool HubWaiter::must_wait_its_turn() const noexcept {
  return handle_->hub() != nullptr && handle_->hub()->must_wait_its_turn(role_);
}

std::uint64_t HubWaiter::times_taken() const noexcept { return hub_->times_taken(role_); }

bool HubWaiter::ready() noexcept {
  if (saw_partner_) hesitate(misses_);
  const bool may_have_been_given = owes_attempt_ && (owed_ || hub_->is_rendezvous());
  return saw_partner_ || may_have_been_given || has_event();
}

void HubWaiter::occupy(const void* /*waiter*/) noexcept {
  handle_->count_waits(1);
  counted_as_fiber_ = !watches_ && caller_takes_turns();
  if (!counted_as_fiber_) return;
  if (hub_->fibers(role_) != 0) hub_->pass_turn(role_);
  hub_->count_fibers(role_, 1);
}

void HubWaiter::vacate() noexcept {
  if (counted_as_fiber_) hub_->count_fibers(role_, -1);
  handle_->count_waits(-1);
}

// The latest of its select's offers on that side of its hub, or else the end of their chain.
HubWaiter*& HubWaiter::own_offer(Role role) const noexcept {
  const std::uint64_t hash = reinterpret_cast<std::uintptr_t>(hub_) * 0x9e3779b97f4a7c15 >> 32;
  HubWaiter** link =
      &ballot_->offers[static_cast<std::size_t>(hash * ballot_->offers.size() >> 32)];
  while (*link != nullptr && ((*link)->hub_ != hub_ || (*link)->role_ != role)) {
    link = &(*link)->next_offer_;
  }
  return *link;
}

// The other arms of its own select are no partners.
bool HubWaiter::is_any_a_partner(std::uint32_t partners) noexcept {
  if (ballot_ == nullptr) return partners > 0;
  const HubWaiter* const twin = std::exchange(own_offer(role_), this);
  next_offer_ = twin != nullptr ? twin->next_offer_ : nullptr;
  offers_so_far_ = twin != nullptr ? twin->offers_so_far_ + 1 : 1;
  if (partners == 0) return false;
  const HubWaiter* const opposite = own_offer(other(role_));
  return opposite == nullptr || partners > opposite->offers_so_far_;
}

void HubWaiter::arm(Waker& waker) noexcept {
  target_ = &waker;
  const std::uint32_t on_other_side = hub_->count_in(role_);
  if (hub_->is_rendezvous()) {
    fence_after_update();  // Pairs with lodge().
    saw_partner_ = is_any_a_partner(on_other_side) || faces_lodger();
    misses_ = saw_partner_ ? misses_ + 1 : 0;
  }
  owed_ = !hub_->is_rendezvous() && !watches_ && (contends() || losses_ >= most_losses());
  if (owed_) hub_->count_owed(role_, 1);
  QueuedWakerBase::arm(queue(), *this);
  fence_after_update();  // Pairs with Hub::announce() and Hub::release().
}

bool HubWaiter::lodge(Lodger& lodger) noexcept {
  if (!handle_->lodgers().admit(lodger) || !hub_->lodgers(role_).admit(lodger)) return false;
  owed_ = false;
  full_fence();  // Pairs with the hub's, with arm()'s, and with this one on the other side.
  if (hub_->can_go_on(role_)) return false;
  if (!hub_->is_rendezvous()) return true;
  hub_->lodgers(role_).seat(lodger);
  return !hub_->has_waiters(other(role_)) && hub_->lodgers(other(role_)).accepts(lodger);
}

Dormitory* HubWaiter::faced_lodgers() const noexcept {
  Hub* const hub = handle_->hub();
  if (hub == nullptr || !hub->is_rendezvous()) return nullptr;
  Dormitory& opposite = hub->lodgers(other(role_));
  return opposite.has_lodgers_but(host()) ? &opposite : nullptr;
}

void HubWaiter::count_out() noexcept {
  hub_->count_out(role_);
  if (owed_) hub_->count_owed(role_, -1);
}

void HubWaiter::wake() noexcept {
  count_out();
  target_->wake();
}

int HubWaiter::disarm(Waker& /*waker*/) noexcept {
  const int claims = QueuedWakerBase::disarm(queue());
  if (claims == 0) count_out();
  owes_attempt_ = signalled() && !watches_;
  saw_partner_ = false;
  return claims;
}

void HubWaiter::pass_on() noexcept {
  if (completed_ || handle_->hub() != hub_) return;
  if (take_ticket()) {
    hub_->release();
  } else if (ready()) {
    hub_->waiters(role_).signal_one();
  }
}

const char* HubWaiter::what() const noexcept {
  if (role_ == Role::kReceiving) return "a message";
  return hub_->is_rendezvous() ? "a receiver" : "room in a channel";
}

}  // namespace parley::internal
