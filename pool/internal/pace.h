// Decides how many tasks may be begun while others are blocked, and so how fast spare threads
// start.
//
// A task is fresh from its first wait until it ends or is written off. The fresh tasks that are
// blocked and the threads that run have a common limit. It stays low while more threads would only
// lengthen a queue for a lock, and it doubles for either of two reasons:
//
//   The blocked tasks are not ending. They may need one that is queued, so they are written off.
//   A trial showed that more gets done each second with more tasks, as when they wait for I/O.
//
// If a trial shows the opposite, the limit halves, as far down as the number of workers. There a
// blocked task keeps its place, so a line of sleepers at a fair lock drains and does not form
// again.
//
// A task is also written off, without any doubling, if it stays blocked while later tasks end.
//
// Loops, and tasks that keep taking a lock, can make progress for a long time without ending. While
// most of the fresh ones do, there is only a little more room each second, so that nothing starves.
//
// The time between two looks grows as the square root of the limit. So a lock that is held for h
// stops the growth at about (h / 2 ms)^2 threads, and 10,000 are held up for less than a second.
//
// It has no lock, and reads no clock.

#ifndef PARLEY_POOL_INTERNAL_PACE_H_
#define PARLEY_POOL_INTERNAL_PACE_H_

#include <chrono>
#include <cstdint>

#include "parley/base/internal/atomics.h"

namespace parley::internal::pooling {

class Pace {
 public:
  // One thread's, which may end a job without the lock that guards the rest.
  class Ticket {
   public:
    void end_job() noexcept {
      ++jobs_;
      if (round_ == 0) return;
      has_waited_ = talks_ = false;
      round_ = 0;
      has_ended_one_ = true;
    }

   private:
    friend Pace;

    std::uint64_t round_ = 0;    // Of its job's first wait.
    std::uint64_t stretch_ = 0;  // Of its last steady wait.
    std::uint64_t batch_ = 0;    // Of its wait.
    bool has_waited_ = false;
    bool talks_ = false;  // Its job has ended an ordinary wait.
    // Since the pace last collected these, which was in that watch.
    std::uint64_t watch_ = 0;
    std::uint64_t jobs_ = 0;
    bool has_ended_one_ = false;  // Of those that had waited.
  };

  // A nap shows no progress. A steady wait is one for a lock, or of a task with forks on offer.
  enum class Waited { kNap, kOrdinary, kSteady };

  explicit Pace(int workers) noexcept;

  // How many threads may run.
  int room() const noexcept { return limit_ + extra_ - fresh_; }

  void block(Ticket& ticket, Deadline time) noexcept;
  void unblock(Ticket& ticket, Waited waited) noexcept;
  // For a thread that goes idle.
  void collect(Ticket& ticket) noexcept;

  // While there is room for fewer than the workers, somebody must call look() at next_look().
  // watch() is for whoever takes that on.
  void watch(Deadline time) noexcept;
  Deadline next_look() const noexcept { return next_look_; }
  void look(Deadline time, bool somebody_runs, bool has_work) noexcept;

 private:
  enum class Trial { kNone, kUp, kDown };
  static constexpr std::chrono::milliseconds kFirstPause{16};

  std::chrono::nanoseconds tick() const noexcept;
  void resize(int limit, Deadline time) noexcept;
  void write_off_overtaken(Deadline time) noexcept;
  void begin_stretch(Deadline time) noexcept;
  void begin_count(Deadline time) noexcept;
  void measure(Deadline time, bool has_work) noexcept;
  void judge(double rate, Deadline time, bool has_work) noexcept;

  const int workers_;
  const int usual_;
  int limit_;
  int extra_ = 0;  // For steady tasks.
  int fresh_ = 0;
  std::uint64_t round_ = 1;
  std::uint64_t watch_ = 1;
  Deadline next_look_ = kNever;

  // Since the last look.
  bool wait_has_ended_ = false;
  bool task_has_ended_ = false;

  Deadline last_sign_;  // The last look that found either.

  // A stretch in which no task has ended, and the fresh tasks that ended a steady wait in it.
  std::uint64_t stretch_ = 1;
  Deadline stretch_from_;
  int steady_ = 0;

  // Waits are in batches, by when they began. Those before the first that counts are written off.
  std::uint64_t batch_ = 1;
  std::uint64_t first_batch_ = 1;
  Deadline batch_from_;
  int older_ = 0;       // Fresh ones of earlier batches, still blocked.
  int overtakers_ = 0;  // Of this batch, that have ended.

  // What gets done: the jobs that end, and the waits of fresh tasks after their first.
  Deadline counted_from_;
  std::uint64_t count_ = 0;

  Trial trial_ = Trial::kNone;
  double rate_to_beat_ = 0;
  bool has_doubted_ = false;
  bool may_appeal_ = false;
  Deadline next_trial_;
  std::chrono::milliseconds pause_ = kFirstPause;

  // A limit that is not used falls.
  Deadline next_review_;
  int most_fresh_ = 0;
};

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_PACE_H_
