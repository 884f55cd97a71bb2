#include "parley/channels/internal/selection.h"

#include <algorithm>
#include <cstdint>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/dice.h"
#include "parley/base/internal/ending.h"

namespace parley::internal {

bool Selection::attempt() {
  check_vacant();
  const std::span<Candidate> arms = candidates();
  winner_ = {};
  if (arms.empty()) return true;
  // A wake-up that another arm has had must not die with this select, even if an attempt throws.
  const absl::Cleanup pass_on = [this] { decline(); };
  // Relaxed: whoever cast it has since woken this select.
  if (ballot_.cast.load(std::memory_order_relaxed)) {
    ballot_.cast.store(false, std::memory_order_relaxed);
    const auto done = std::ranges::find_if(arms, &Selectable::completed, &Candidate::operation);
    if (done != arms.end()) {
      winner_ = *done;
      return true;
    }
  }
  // Shuffling, where a random start would favour an arm that follows idle ones.
  for (std::size_t i = 0; i < arms.size(); ++i) {
    if (!by_priority_ && i + 1 < arms.size()) {
      std::swap(arms[i], arms[i + per_thread<Dice>().below(arms.size() - i)]);
    }
    if (arms[i].operation->attempt()) {
      winner_ = arms[i];
      return true;
    }
  }
  return false;
}

Selection::Result Selection::finish() {
  const Candidate winner = winner_;
  if (winner.arm == nullptr) return absl::FailedPreconditionError("this select has no enabled arm");
  fire(winner);
  return winner.id;
}

Selection::Result Selection::run(const Wait* wait) {
  if (!attempt()) {
    if (wait == nullptr) return unavailable();
    const WaitResult result = perform(*this, *wait);
    if (result != WaitResult::kReady) return to_status(result);
  }
  return finish();
}

bool Selection::ready() noexcept {
  return std::ranges::any_of(candidates(), &Selectable::ready, &Candidate::operation);
}

void Selection::arm(Waker& waker) noexcept {
  has_slept_ = true;
  ballot_.offers = nullptr;
  for (const Candidate& candidate : candidates()) {
    candidate.operation->join(ballot_);
    candidate.operation->arm(waker);
  }
}

int Selection::disarm(Waker& waker) noexcept {
  int claims = 0;
  for (const Candidate& candidate : candidates()) claims += candidate.operation->disarm(waker);
  return claims;
}

void Selection::occupy(const void* waiter) noexcept {
  occupant_.occupy(waiter);
  for (const Candidate& candidate : candidates()) candidate.operation->occupy(waiter);
}

void Selection::vacate() noexcept {
  for (const Candidate& candidate : candidates()) candidate.operation->vacate();
  occupant_.vacate();
}

bool Selection::hands_over() const noexcept {
  return std::ranges::any_of(candidates(), &Selectable::hands_over, &Candidate::operation);
}

Deadline Selection::due() const noexcept {
  Deadline first = kNever;
  for (const Candidate& candidate : candidates()) {
    first = std::min(first, candidate.operation->due());
  }
  return first;
}

void Selection::decline() noexcept {
  if (!std::exchange(has_slept_, false)) return;
  for (const Candidate& candidate : candidates()) candidate.operation->decline();
}

}  // namespace parley::internal
