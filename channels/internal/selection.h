// The algorithm of select. It attempts the arms one by one, and stops at the first that succeeds.
// If none does, it arms them all with one waker, and starts again when that is woken. An arm takes
// effect only in an attempt, or in a rendezvous under the ballot, so exactly one does.

#ifndef PARLEY_CHANNELS_INTERNAL_SELECTION_H_
#define PARLEY_CHANNELS_INTERNAL_SELECTION_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/status/statusor.h"
#include "parley/base/internal/deferred.h"
#include "parley/base/internal/dice.h"
#include "parley/base/wait.h"
#include "parley/channels/internal/selectable.h"

namespace parley::internal {

enum class Round { kWon, kLost, kMustWaitItsTurn };

// An operation and its handler.
class Arm {
 public:
  virtual ~Arm() = default;
  virtual Selectable& operation() noexcept = 0;
  virtual bool repeats() const noexcept = 0;

  // Ends `hold` once the call has finished, and then runs the handler.
  virtual void fire(std::optional<HoldJobs>& hold) = 0;

  // An attempt, and fire() if that succeeds.
  virtual Round fire_if_ready(bool takes_turns, std::optional<HoldJobs>& hold) = 0;
  Round attempt_and_fire(bool takes_turns, std::optional<HoldJobs>& hold);

  // For the selection.
  std::size_t position = 0;  // In a Selector's Lineup.
  std::uint64_t times_taken = 0;
  unsigned patience = 0;  // How often it may still be found idle before a Selector lodges it.
};

struct Candidate {
  Selectable* operation;
  Arm* arm;
  std::size_t id;
};

struct NumberedArm {
  Arm* arm;  // Null if it is switched off.
  std::size_t id;
};

struct FirstRound {
  Round result;
  std::size_t id = 0;
};

// The first round of a select, which needs no Selection. It uses `arms` up.
PARLEY_ALWAYS_INLINE inline FirstRound fire_any(std::span<NumberedArm> arms, bool by_priority,
                                                bool may_wait, std::optional<HoldJobs>& hold) {
  const bool takes_turns = may_wait && caller_takes_turns();
  for (std::size_t i = 0; i < arms.size(); ++i) {
    const std::size_t j = by_priority ? i : i + per_thread<Dice>().below(arms.size() - i);
    Arm* const arm = arms[j].arm;
    const Round round = arm != nullptr ? arm->fire_if_ready(takes_turns, hold) : Round::kLost;
    if (round != Round::kLost) return {round, arms[j].id};
    arms[j] = arms[i];
  }
  return {Round::kLost};
}

class Selection : public Selectable {
 public:
  using Result = absl::StatusOr<std::size_t>;

  // Runs the handler of the arm that won, and returns its id.
  Result finish();

  // All of a select, and what is left of one after fire_any(). A null `wait` means not to wait at
  // all.
  Result run(const Wait* wait, std::optional<HoldJobs>& hold);
  Result run(const Wait* wait, Round first, std::optional<HoldJobs>& hold);

  bool attempt() final { return attempt_at(kNever); }
  bool attempt_at(Deadline time) final;
  bool prepare() final;
  bool ready() noexcept override;
  void arm(Waker& waker) noexcept override;
  int disarm(Waker& waker) noexcept override;
  void occupy(const void* waiter) noexcept override;
  void vacate() noexcept override;
  bool hands_over() const noexcept override;
  const char* what() const noexcept final { return "a select"; }
  Deadline due() const noexcept override;
  void decline() noexcept final;
  void give_back() noexcept override;

  // The enabled arms, but for those that are known not to be ready. Unless it is by priority, the
  // selection reorders them.
  virtual std::span<Candidate> candidates() const noexcept = 0;

 protected:
  explicit Selection(bool by_priority) noexcept : by_priority_(by_priority) {}
  Selection(Selection&& from) noexcept : by_priority_(from.by_priority_) {}
  ~Selection() = default;

  // Whether it is being attempted, or has won and not yet been fired.
  bool is_winner(const Arm& arm) const noexcept { return winner_.arm == &arm; }
  bool has_winner() const noexcept { return winner_.arm != nullptr; }

  bool by_priority() const noexcept { return by_priority_; }
  const Occupant& occupant() const noexcept { return occupant_; }
  void check_vacant() const noexcept { occupant_.check_vacant(); }
  bool has_slept() const noexcept { return has_slept_; }
  Ballot& ballot() noexcept { return ballot_; }

  // Whether any ready candidate may win: no order or earlier wait has a say. Relaxed: as in
  // attempt_each().
  bool is_open_race() const noexcept {
    return !by_priority_ && !has_slept_ && !has_winner() &&
           !ballot_.cast.load(std::memory_order_relaxed);
  }

  // The steps of arm(). The first two return what the arms are to wake. The last is for a select by
  // priority that has armed something and found it ready, which no event will tell it.
  Waker& begin_arming(Waker& waker) noexcept;
  Waker& relay_to(Waker& waker) noexcept { return by_priority_ ? relay_ : waker; }
  void arm_candidates(Waker& relay) noexcept;
  void refuse_partners() noexcept;

  Round give_way_for(const Candidate& arm) noexcept {
    contended_ = arm;
    return Round::kMustWaitItsTurn;
  }

  // A `time` of kNever has not been read.
  //
  // A send that succeeds may run a destructor. That may change the arms, but a select that it
  // begins here is refused.
  PARLEY_ALWAYS_INLINE Round attempt_arm(const Candidate& arm, Deadline time, bool takes_turns) {
    if (takes_turns && arm.operation->must_wait_its_turn()) return give_way_for(arm);
    winner_ = arm;
    is_attempting_ = true;
    bool has_won = false;
    const absl::Cleanup done = [&] {
      is_attempting_ = false;
      if (!has_won) winner_ = {};
    };
    has_won = time == kNever ? arm.operation->attempt() : arm.operation->attempt_at(time);
    return has_won ? Round::kWon : Round::kLost;
  }

  // A round. It stops at the first candidate that is not lost.
  virtual Round attempt_in_order(Deadline time, bool takes_turns);

  // Follows a round that failed. Returns false only if at some moment no candidate was ready.
  virtual bool attempt_until_sure();

 private:
  // By priority a wake-up casts the ballot, so that no partner completes a lower arm after it.
  struct Relay final : Waker {
    explicit Relay(Ballot& of) noexcept : ballot(of) {}
    void wake() noexcept override;

    Ballot& ballot;
    Plain<Waker*> target = nullptr;
  };

  // A thread polls many times between two looks at its limit and its stop token. So a larger select
  // is armed at once, and its thread polls only its own waker.
  static constexpr std::size_t kMostPolled = 128;

  virtual void fire(const Candidate& winner, std::optional<HoldJobs>& hold) {
    winner.arm->fire(hold);
  }

  // See Ballot. It is used while the select is being armed.
  virtual std::span<HubWaiter*> table_of_offers() noexcept { return {&first_offer_, 1}; }

  // Comes before each round. Makes candidates of the arms that may have become ready, and returns
  // whether there is any arm at all. It may read the time for the round.
  virtual bool gather(Deadline& /*time*/) noexcept { return !candidates().empty(); }

  // The arms that a wait is in. A caller that gives way before its round may do that every few
  // messages, so a large select then leaves out all but the arm that it gives way for.
  std::span<Candidate> awaited() const noexcept { return few_.has_value() ? *few_ : candidates(); }
  bool gives_way_uncounted() const noexcept { return few_.has_value() && !few_->empty(); }

  Round attempt_each(Deadline time, bool takes_turns);
  Round prepare_to_wait(Round round, Deadline time);
  bool take_completed() noexcept;
  Result conclude(Round round, const Wait* wait, std::optional<HoldJobs>& hold);
  Result finish(std::optional<HoldJobs>& hold);

  const bool by_priority_;
  Occupant occupant_;
  bool has_slept_ = false;  // And has not yet passed on what woke it.
  bool is_attempting_ = false;
  bool refuses_partners_ = false;
  Candidate winner_ = {};
  Candidate contended_ = {};
  std::optional<std::span<Candidate>> few_;  // See awaited().
  Ballot ballot_;
  Relay relay_{ballot_};
  HubWaiter* first_offer_ = nullptr;
};

class Timer : public Eventless {
 public:
  explicit Timer(Deadline due = kNever) noexcept : due_(due) {}
  Timer(const Timer&) = default;
  Timer& operator=(const Timer&) = default;
  virtual ~Timer() = default;

  Deadline due() const noexcept final { return due_; }
  bool lodge(Lodger& /*lodger*/) noexcept final { return due_ == kNever; }
  const char* what() const noexcept final { return "ever"; }

 private:
  Deadline due_;
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_SELECTION_H_
