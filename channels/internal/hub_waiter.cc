#include "parley/channels/internal/hub_waiter.h"

#include <algorithm>
#include <cstdint>
#include <utility>

namespace parley::internal {
namespace {

struct Tickets {
  void free_for_the_model() {}

  Atomic<std::uint32_t> next{0};
};

// A partner that was counted and could not be met is in the middle of a step, or is a select that
// saw this one and backed out at the same moment. Staying armed for a random time lets it finish,
// or take this offer.
void hesitate(unsigned misses) {
  // Relaxed: it only has to differ between the two.
  const std::uint32_t ticket = per_process<Tickets>().next.fetch_add(1, std::memory_order_relaxed);
  for (std::uint32_t n = (ticket * 0x9e3779b9U) >> (28 - std::min(misses, 4U)); n > 0; --n) {
    spin_hint();
  }
  if (misses > 3) yield_thread();
}

}  // namespace

bool HubWaiter::meet(Hub& hub, Role role, absl::FunctionRef<void(HubWaiter&)> transfer) {
  Cqs::Taken taken;
  while (hub.waiters(role).take_one(taken)) {
    auto& offer = static_cast<HubWaiter&>(*taken.last());
    // Relaxed: it only picks the winner, whose signal publishes the message.
    if (offer.ballot_ == nullptr ||
        !offer.ballot_->cast.exchange(true, std::memory_order_relaxed)) {
      transfer(offer);
      offer.completed_ = true;
      return true;
    }
  }
  return false;
}

absl::Status HubWaiter::complete(const Wait* wait) {
  if (attempt()) return absl::OkStatus();
  if (wait == nullptr) return unavailable();
  hub_->keep_away(role_);
  return to_status(perform(*this, *wait));
}

Hub* HubWaiter::begin_attempt() noexcept {
  owes_attempt_ = false;
  hub_ = *handle_;
  return hub_;
}

void HubWaiter::check_handle() const noexcept {
  if (*handle_ != hub_) die("a handle was ended, moved or assigned while a call waited in it");
}

bool HubWaiter::ready() noexcept {
  check_handle();
  if (saw_partner_ && misses_ > 1) hesitate(misses_);
  if (saw_partner_ || hub_->gone(other(role_))) return true;
  return role_ == Role::kSending ? hub_->room() > 0 : !hub_->empty();
}

void HubWaiter::arm(Waker& waker) noexcept {
  target_ = &waker;
  if (hands_over()) {
    std::uint32_t own = 0;
    if (ballot_ != nullptr) {
      earlier_offer_ = std::exchange(ballot_->offers, this);
      for (HubWaiter* offer = earlier_offer_; offer != nullptr; offer = offer->earlier_offer_) {
        own += offer->hub_ == hub_ && offer->role_ != role_ ? 1 : 0;
      }
    }
    saw_partner_ = hub_->count_in(role_) > own;
    misses_ = saw_partner_ ? misses_ + 1 : 0;
  }
  QueuedWakerBase::arm(hub_->waiters(role_), *this);
  fence_after_update();  // Pairs with Hub::announce().
}

void HubWaiter::wake() noexcept {
  if (hands_over()) hub_->count_out(role_);
  target_->wake();
}

int HubWaiter::disarm(Waker& /*waker*/) noexcept {
  check_handle();
  const int claims = QueuedWakerBase::disarm(hub_->waiters(role_));
  if (claims == 0 && hands_over()) hub_->count_out(role_);
  owes_attempt_ = signalled();
  saw_partner_ = false;
  return claims;
}

void HubWaiter::decline() noexcept {
  if (std::exchange(owes_attempt_, false) && !completed_ && *handle_ == hub_ && ready()) {
    hub_->waiters(role_).signal_one();
  }
}

const char* HubWaiter::what() const noexcept {
  if (role_ == Role::kReceiving) return "a message";
  return hands_over() ? "a receiver" : "room in a channel";
}

}  // namespace parley::internal
