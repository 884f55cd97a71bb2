#include "parley/channels/internal/hub.h"

#include <algorithm>

#include "parley/base/internal/spin.h"
#include "parley/channels/internal/hub_waiter.h"
#include "parley/sync/internal/broadcast.h"

namespace parley::internal {
namespace {

constexpr std::uint8_t kOneWasDestroyed = 1;
constexpr std::uint8_t kOneCancelled = 2;
constexpr std::uint8_t kOneGaveAReason = 4;

constexpr unsigned count_shift(Role role) { return role == Role::kSending ? 0 : 32; }

}  // namespace

Hub::Hub(Flavour flavour, std::size_t capacity) noexcept
    : DeferredJob{[](DeferredJob& job) noexcept {
        const Ref<Hub> receivers(&static_cast<Hub&>(job));
        receivers->drop_all();
      }},
      flavour_(flavour),
      capacity_(capacity) {
  references.add();
}

// Relaxed: the caller has a handle already.
void Hub::add_handle(Role role) noexcept {
  side(role).handles.fetch_add(1, std::memory_order_relaxed);
}

void Hub::remove_handle(Role role, Ending::Kind kind, const absl::Status& reason) noexcept {
  Side& own = side(role);
  if (kind != Ending::Kind::kClosed) {
    const std::uint8_t mark = !reason.ok()                       ? kOneGaveAReason
                              : kind == Ending::Kind::kCancelled ? kOneCancelled
                                                                 : kOneWasDestroyed;
    // Relaxed, here and below: the count of handles orders the marks and the ending.
    const std::uint8_t before = own.marks.fetch_or(mark, std::memory_order_relaxed);
    if ((mark & ~before) == kOneGaveAReason) own.ending.set(kind, reason);
  }
  // Release and acquire hand everything that this side did to its last handle.
  if (own.handles.fetch_sub(1, std::memory_order_acq_rel) != 1) return;

  const std::uint8_t marks = own.marks.load(std::memory_order_relaxed);
  if (marks < kOneGaveAReason) {
    own.ending.set(marks == 0                  ? Ending::Kind::kClosed
                   : marks == kOneWasDestroyed ? Ending::Kind::kDestroyed
                                               : Ending::Kind::kCancelled,
                   absl::OkStatus());
  }
  own.gone.store(true);
  signal_all(other(role));
  watchers_.signal_all();
  if (role == Role::kReceiving) {
    full_fence();  // Pairs with announce().
    run_cleanup(*this);
  } else if (references.drop()) {
    delete this;
  }
}

absl::Status Hub::await_gone(Role role, const Wait& wait) {
  Broadcast ended(watchers_, "the peer to go", [&] { return gone(role); });
  return await_ending(ended, ending(role), wait);
}

Cqs& Hub::pollers() noexcept {
  if (!polled_.load()) polled_.store(true);
  return pollers_;
}

void Hub::signal_all(Role role) noexcept {
  Cqs::Taken taken;
  waiters(role).take_all(taken);
  if (role == Role::kReceiving) pollers_.take_all(taken);
}

void Hub::announce_to_pollers_too() noexcept {
  Cqs::Taken taken;
  waiters(Role::kReceiving).take_one(taken);
  pollers_.take_all(taken);
}

// Returns false, and does nothing, if nobody waits.
bool Hub::release_to_oldest() noexcept {
  Cqs::Taken taken;
  if (!waiters(Role::kSending).take_one(taken)) return false;
  if (!HubWaiter::of(taken).give_ticket()) released_.fetch_add(1);
  return true;
}

// Relaxed: the select fences.
std::uint64_t Hub::times_taken(Role role) const noexcept {
  return taken_[static_cast<int>(role)].load(std::memory_order_relaxed) +
         (role == Role::kSending ? admitted_.load(std::memory_order_relaxed) : pops());
}

// Relaxed, but for the load that a waiter relies on: a ticket guards no memory.
bool Hub::admit() noexcept {
  for (Backoff backoff;; backoff.pause()) {
    std::uint64_t ticket = admitted_.load(std::memory_order_relaxed);
    if (ticket >= known_released_.load(std::memory_order_relaxed) + capacity_) {
      const std::uint64_t released = released_.load();
      if (ticket >= released + capacity_) return false;
      known_released_.store(released, std::memory_order_relaxed);
    }
    if (admitted_.compare_exchange_strong(ticket, ticket + 1, std::memory_order_relaxed)) {
      return true;
    }
  }
}

std::size_t Hub::room() const noexcept {
  if (flavour_ == Flavour::kRendezvous) return 0;
  if (flavour_ != Flavour::kBounded) return SIZE_MAX;
  const std::uint64_t tickets = admitted_.load(std::memory_order_relaxed);
  const std::uint64_t limit = released_.load() + capacity_;
  return static_cast<std::size_t>(
      std::min<std::uint64_t>(limit - std::min(tickets, limit), capacity_));
}

// Relaxed: of two updates to one word the later sees the earlier, and that is all that counts.
std::uint32_t Hub::count_in(Role role) noexcept {
  const std::uint64_t counts =
      counts_.fetch_add(std::uint64_t{1} << count_shift(role), std::memory_order_relaxed);
  return static_cast<std::uint32_t>(counts >> count_shift(other(role)));
}

void Hub::count_out(Role role) noexcept {
  count_taken(other(role));
  counts_.fetch_sub(std::uint64_t{1} << count_shift(role), std::memory_order_relaxed);
}

void Hub::keep_away(Role role) {
  if (flavour_ != Flavour::kUnbounded && capacity_ < 4 * KeepAway::kWorthIt) return;
  if (role == Role::kSending) return senders_away_.consider([&] { return room(); });
  receivers_away_.consider([&] { return size(); });
}

}  // namespace parley::internal
