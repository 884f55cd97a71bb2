// The algorithm of select. It attempts the arms one by one, and stops at the first that succeeds.
// If none does, it arms them all with one waker, and starts again when that is woken. An arm takes
// effect only in an attempt, or in a rendezvous under the ballot, so exactly one does.

#ifndef PARLEY_CHANNELS_INTERNAL_SELECTION_H_
#define PARLEY_CHANNELS_INTERNAL_SELECTION_H_

#include <cstddef>
#include <span>

#include "absl/status/statusor.h"
#include "parley/base/wait.h"
#include "parley/channels/internal/selectable.h"

namespace parley::internal {

// An operation and its handler.
class Arm {
 public:
  virtual ~Arm() = default;
  virtual Selectable& operation() noexcept = 0;
  virtual bool repeats() const noexcept = 0;
  virtual void fire() = 0;
};

struct Candidate {
  Selectable* operation;
  Arm* arm;
  std::size_t id;
};

class Selection : public Selectable {
 public:
  using Result = absl::StatusOr<std::size_t>;

  // Runs the handler of the arm that won, and returns its id.
  Result finish();

  // All of a select. A null `wait` means not to wait at all.
  Result run(const Wait* wait);

  bool attempt() final;
  bool ready() noexcept final;
  void arm(Waker& waker) noexcept final;
  int disarm(Waker& waker) noexcept final;
  void occupy(const void* waiter) noexcept final;
  void vacate() noexcept final;
  bool hands_over() const noexcept final;
  const char* what() const noexcept final { return "a select"; }
  Deadline due() const noexcept final;
  void decline() noexcept final;

 protected:
  explicit Selection(bool by_priority) noexcept : by_priority_(by_priority) {}
  Selection(Selection&& from) noexcept : by_priority_(from.by_priority_) {}
  ~Selection() = default;

  void check_vacant() const noexcept { occupant_.check_vacant(); }

 private:
  // The enabled arms. Unless it is by priority, the selection reorders them.
  virtual std::span<Candidate> candidates() const noexcept = 0;
  virtual void fire(const Candidate& winner) { winner.arm->fire(); }

  const bool by_priority_;
  Occupant occupant_;
  bool has_slept_ = false;  // And has not yet passed on what woke it.
  Candidate winner_ = {};
  Ballot ballot_;
};

class Timer final : public Selectable {
 public:
  explicit Timer(Deadline due) noexcept : due_(due) {}

  bool attempt() override { return parker_time() >= due_; }
  Deadline due() const noexcept override { return due_; }

  bool ready() noexcept override { return false; }
  void arm(Waker& /*waker*/) noexcept override {}
  int disarm(Waker& /*waker*/) noexcept override { return 0; }
  const char* what() const noexcept override { return "a timer"; }

 private:
  Deadline due_;
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_SELECTION_H_
