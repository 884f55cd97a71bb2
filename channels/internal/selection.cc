#include "parley/channels/internal/selection.h"

#include <algorithm>
#include <cstdint>
#include <utility>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/dice.h"
#include "parley/base/internal/ending.h"

namespace parley::internal {

Round Arm::attempt_and_fire(bool takes_turns, std::optional<HoldJobs>& hold) {
  Selectable& call = operation();
  if (takes_turns && call.must_wait_its_turn()) return Round::kMustWaitItsTurn;
  if (!call.attempt()) return Round::kLost;
  fire(hold);
  return Round::kWon;
}

// A random start would favour an arm that follows idle ones.
Round Selection::attempt_in_order(Deadline time, bool takes_turns) {
  const std::span<Candidate> arms = candidates();
  for (std::size_t i = 0; i < arms.size(); ++i) {
    if (!by_priority_ && i + 1 < arms.size()) {
      std::swap(arms[i], arms[i + per_thread<Dice>().below(arms.size() - i)]);
    }
    const Round round = attempt_arm(arms[i], time, takes_turns);
    if (round != Round::kLost) return round;
  }
  return Round::kLost;
}

PARLEY_ALWAYS_INLINE inline Round Selection::attempt_each(Deadline time, bool takes_turns) {
  if (is_attempting_) return Round::kWon;  // So that finish() refuses it.
  check_vacant();
  if (has_winner()) die_of_two_waiters();  // Another's attempt has woken this caller.
  few_.reset();
  if (!gather(time)) return Round::kWon;

  // A wake-up that another arm has had must not die with this select, even if an attempt throws.
  const absl::Cleanup pass_on = [this] { decline(); };

  // Relaxed: whoever cast it has since woken this select.
  if (ballot_.cast.load(std::memory_order_relaxed) && take_completed()) return Round::kWon;
  const Round round = attempt_in_order(time, takes_turns);
  if (round != Round::kMustWaitItsTurn) return round;
  if (candidates().size() > kMostPolled) few_.emplace(&contended_, 1);
  return prepare_to_wait(round, time);
}

bool Selection::attempt_at(Deadline time) {
  return attempt_each(time, /*takes_turns=*/false) == Round::kWon;
}

bool Selection::take_completed() noexcept {
  const std::span<Candidate> arms = candidates();
  ballot_.cast.store(false, std::memory_order_relaxed);
  const auto done = std::ranges::find_if(arms, &Selectable::completed, &Candidate::operation);
  if (done != arms.end()) winner_ = *done;
  return done != arms.end();
}

// An arm that has nothing to wait on is ready, and so there is no waiting.
Round Selection::prepare_to_wait(Round round, Deadline time) {
  const std::span<Candidate> arms = awaited();
  if (!arms.empty() && std::ranges::all_of(arms, &Selectable::prepare, &Candidate::operation)) {
    return round;
  }
  return attempt_at(time) ? Round::kWon : Round::kLost;
}

// In a round that failed each arm was not ready at some moment, but not all at the same. They were,
// at the start of a round during which nobody else took anything from them.
//
// Arms that others do take from would spoil every long round, so they get short ones of their own,
// and the moment is the start of the last of those.
bool Selection::attempt_until_sure() {
  const std::span<Candidate> arms = candidates();
  constexpr std::uint64_t kBusy = UINT64_MAX;
  const auto wins_now = [this](const Candidate* arm) {
    return attempt_arm(*arm, kNever, /*takes_turns=*/false) == Round::kWon;
  };
  const auto mark = [](const Candidate& arm) -> std::uint64_t& { return arm.arm->times_taken; };
  std::vector<Candidate*> busy;
  const auto taken_from_busy = [&] {
    std::uint64_t count = 0;
    full_fence();  // The fences keep each reading between the attempts around it.
    for (const Candidate* arm : busy) count += arm->operation->times_taken();
    full_fence();
    return count;
  };

  full_fence();
  bool ever_taken = false;
  for (Candidate& arm : arms) ever_taken |= (mark(arm) = arm.operation->times_taken()) != 0;
  for (bool sure = !ever_taken || arms.size() == 1; !sure;) {
    for (std::uint64_t before = taken_from_busy();;) {
      if (std::ranges::any_of(busy, wins_now)) return true;
      if (busy.size() <= 1) break;
      const std::uint64_t after = taken_from_busy();
      if (std::exchange(before, after) == after) break;
    }
    for (Candidate& arm : arms) {
      if (mark(arm) != kBusy && wins_now(&arm)) return true;
    }
    full_fence();
    sure = true;
    for (Candidate& arm : arms) {
      if (mark(arm) == kBusy || mark(arm) == arm.operation->times_taken()) continue;
      mark(arm) = kBusy;
      busy.push_back(&arm);
      sure = false;
    }
  }
  return false;
}

PARLEY_ALWAYS_INLINE inline Selection::Result Selection::finish(std::optional<HoldJobs>& hold) {
  if (is_attempting_) [[unlikely]] {
    return absl::FailedPreconditionError(
        "this Selector is in the middle of a send, and a destructor that it runs cannot select");
  }
  const Candidate winner = std::exchange(winner_, {});
  if (winner.arm == nullptr) return absl::FailedPreconditionError("this select has no enabled arm");
  fire(winner, hold);
  return winner.id;
}

Selection::Result Selection::finish() {
  std::optional<HoldJobs> none;
  return finish(none);
}

PARLEY_ALWAYS_INLINE inline Selection::Result Selection::conclude(Round round, const Wait* wait,
                                                                  std::optional<HoldJobs>& hold) {
  if (round != Round::kWon) {
    if (wait == nullptr) return attempt_until_sure() ? finish(hold) : unavailable();
    const WaitResult result =
        round == Round::kLost ? perform(*this, *wait, due()) : perform_in_turn(*this, *wait, due());
    if (result != WaitResult::kReady) {
      decline();
      return to_status(result);
    }
  }
  return finish(hold);
}

Selection::Result Selection::run(const Wait* wait, std::optional<HoldJobs>& hold) {
  return conclude(attempt_each(kNever, wait != nullptr && caller_takes_turns()), wait, hold);
}

Selection::Result Selection::run(const Wait* wait, Round first, std::optional<HoldJobs>& hold) {
  return conclude(prepare_to_wait(first, kNever), wait, hold);
}

// For a coroutine that gives way. The selection itself can always be occupied.
bool Selection::prepare() {
  few_.emplace();
  if (candidates().size() <= kMostPolled &&
      std::ranges::all_of(candidates(), &Selectable::prepare, &Candidate::operation)) {
    few_.reset();
  }
  return true;
}

bool Selection::ready() noexcept {
  return refuses_partners_ ||
         std::ranges::any_of(awaited(), &Selectable::ready, &Candidate::operation);
}

// Relaxed: as in HubWaiter::try_complete().
void Selection::Relay::wake() noexcept {
  ballot.cast.store(true, std::memory_order_relaxed);
  static_cast<Waker*>(target)->wake();
}

Waker& Selection::begin_arming(Waker& waker) noexcept {
  has_slept_ = true;
  relay_.target = &waker;
  return relay_to(waker);
}

void Selection::arm_candidates(Waker& relay) noexcept {
  ballot_.offers = table_of_offers();
  std::ranges::fill(ballot_.offers, nullptr);
  for (const Candidate& candidate : candidates()) {
    candidate.operation->join(ballot_);
    candidate.operation->arm(relay);
    if (by_priority_ && !refuses_partners_ && candidate.operation->has_event()) refuse_partners();
  }
}

// Relaxed: a partner finds a later offer only through what arms that.
void Selection::refuse_partners() noexcept {
  ballot_.cast.store(true, std::memory_order_relaxed);
  refuses_partners_ = true;
}

void Selection::arm(Waker& waker) noexcept { arm_candidates(begin_arming(waker)); }

// The lowest goes first, so that it is no offer while a higher one is not watched.
int Selection::disarm(Waker& waker) noexcept {
  refuses_partners_ = false;
  int claims = 0;
  const std::span<Candidate> arms = candidates();
  for (auto arm = arms.rbegin(); arm != arms.rend(); ++arm) {
    claims += arm->operation->disarm(relay_to(waker));
  }
  return claims;
}

void Selection::occupy(const void* waiter) noexcept {
  occupant_.occupy(waiter);
  for (const Candidate& candidate : awaited()) candidate.operation->occupy(waiter);
  if (gives_way_uncounted()) ++per_thread<UncountedFibers>().count;
}

void Selection::vacate() noexcept {
  if (gives_way_uncounted()) --per_thread<UncountedFibers>().count;
  for (const Candidate& candidate : awaited()) candidate.operation->vacate();
  occupant_.vacate();
}

bool Selection::hands_over() const noexcept {
  return candidates().size() > kMostPolled ||
         std::ranges::any_of(candidates(), &Selectable::hands_over, &Candidate::operation);
}

Deadline Selection::due() const noexcept {
  Deadline first = kNever;
  for (const Candidate& candidate : candidates()) {
    first = std::min(first, candidate.operation->due());
  }
  return first;
}

// Relaxed: as in attempt_each().
void Selection::give_back() noexcept {
  if (has_winner()) return std::exchange(winner_, {}).operation->give_back();
  if (!ballot_.cast.load(std::memory_order_relaxed)) return;
  Deadline time = kNever;
  gather(time);
  for (const Candidate& candidate : candidates()) candidate.operation->give_back();
}

void Selection::decline() noexcept {
  if (!std::exchange(has_slept_, false)) return;
  for (const Candidate& candidate : candidates()) candidate.operation->decline();
}

}  // namespace parley::internal
