#include "parley/channels/internal/hub.h"

#include <algorithm>

#include "parley/base/internal/dice.h"
#include "parley/base/internal/spin.h"
#include "parley/channels/internal/hub_waiter.h"
#include "parley/sync/internal/broadcast.h"

namespace parley::internal {
namespace {

constexpr std::uint8_t kOneWasDestroyed = 1;
constexpr std::uint8_t kOneCancelled = 2;
constexpr std::uint8_t kOneGaveAReason = 4;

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
  {
    const HoldJobs hold;
    lodgers(other(role)).close();
    own.gone.store(true);
  }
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

void Hub::signal_all(Role role) noexcept {
  const HoldJobs hold;
  lodgers(role).rouse();
  Cqs::Taken taken;
  waiters(role).take_all(taken);
  if (role == Role::kReceiving) pollers_.take_all(taken);
}

void Hub::signal(Role role) noexcept {
  std::optional<HoldJobs> hold;
  if (lodgers(role).has_lodgers()) [[unlikely]] {
    hold.emplace();
    lodgers(role).rouse();
  }
  Cqs::Taken taken;
  waiters(role).take_one(taken);
  if (role == Role::kReceiving) pollers_.take_all(taken);
}

void Hub::drop_all_pinned() noexcept { pin()->drop_all(); }

// Returns false if the room is still the caller's.
bool Hub::hand_room_over() noexcept {
  const HoldJobs hold;
  return HubWaiter::hand_over(*this, Role::kSending,
                              [](HubWaiter& sender) { return sender.give_room(); });
}

// Relaxed: the select fences.
std::uint64_t Hub::times_taken(Role role) const noexcept {
  return taken_[static_cast<int>(role)].load(std::memory_order_relaxed) +
         (role == Role::kSending ? admitted_.load(std::memory_order_relaxed) : pops());
}

// Relaxed, but for the load that a refusal rests on: a ticket guards no memory.
bool Hub::admit_slowly() noexcept {
  Backoff backoff;
  // If there is a ticket to be had, another sender has taken the one that the caller was after.
  if (admitted_.load(std::memory_order_relaxed) < known_limit_.load(std::memory_order_relaxed)) {
    backoff.pause();
  }
  for (;; backoff.pause()) {
    std::uint64_t ticket = admitted_.load(std::memory_order_relaxed);
    if (ticket >= known_limit_.load(std::memory_order_relaxed)) {
      const std::uint64_t limit = released_.load() + capacity_;
      if (ticket >= limit) return false;
      known_limit_.store(limit, std::memory_order_relaxed);
    }
    if (admitted_.compare_exchange_strong(ticket, ticket + 1, std::memory_order_relaxed)) {
      return true;
    }
  }
}

std::size_t Hub::room() const noexcept {
  if (is_rendezvous()) return 0;
  if (flavour_ != Flavour::kBounded) return SIZE_MAX;
  const std::uint64_t tickets = admitted_.load(std::memory_order_relaxed);
  const std::uint64_t limit = released_.load() + capacity_;
  return static_cast<std::size_t>(
      std::min<std::uint64_t>(limit - std::min(tickets, limit), capacity_));
}

// For a waiter, of which there is none on a side that always has room.
bool Hub::has_something_for(Role role) const noexcept {
  if (is_rendezvous()) return has_waiters(other(role));
  return (role == Role::kReceiving || flavour_ == Flavour::kBounded) && can_go_on(role);
}

// A turn lasts until a fiber has left something for the next. A round of equal turns takes half of
// what the buffer offers.
//
// Without a buffer to share, a turn covers some of the other side's waiters, if the fibers are so
// few that each soon has one. Those of one length could fall into step with the fibers' order, and
// always end at the same fiber.
void Hub::renew_turn(Role role) noexcept {
  constexpr std::size_t kLongest = 64;
  constexpr std::size_t kFew = 12;
  if (!has_something_for(role)) return;
  const auto others = static_cast<std::size_t>(fibers(role));
  Turns turns = side(role).turns.load(std::memory_order_relaxed);
  if (capacity().value_or(SIZE_MAX) <= 1 && others < kFew) {
    const std::size_t least = has_waiters(other(role)) ? kFew : 0;
    turns.length = static_cast<std::uint8_t>(least + Dice{times_taken(role) + 1}.below(kFew));
    turns.left_in_round = 0;
  } else if (turns.left_in_round == 0) {
    const std::size_t offered = role == Role::kSending ? room() : size();
    turns.length = static_cast<std::uint8_t>(std::min(offered / 2 / (others + 1), kLongest));
    turns.left_in_round = static_cast<std::uint16_t>(std::min<std::size_t>(others, UINT16_MAX));
  } else {
    --turns.left_in_round;
  }
  turns.calls_left = turns.length;
  side(role).turns.store(turns, std::memory_order_relaxed);
}

}  // namespace parley::internal
