// Decides how a thread waits before it goes to sleep. Sleeping costs microseconds on both sides, so
// it pays to wait awake for a peer that is about to answer, and for no other.
//
//   The peer runs on another core: poll.
//   The peer shares this core:     yield to it. That also keeps both runnable, which is what makes
//                                  the kernel move one of them to an idle core.
//   The peer is idle, or threads outnumber cores: sleep at once.
//
// The third case shows as a failure of the other two. Each failure skips them for exponentially
// more waits, and each success undoes a little of that.

#ifndef PARLEY_BASE_INTERNAL_SPINNER_H_
#define PARLEY_BASE_INTERNAL_SPINNER_H_

#include <stop_token>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/parking.h"

namespace parley::internal {

// One for each thread.
class Spinner {
 public:
  // Returns whether `source` became ready.
  bool spin(Readiness& source, Deadline deadline, const std::stop_token& stop) noexcept;

  void note_woken_from(int cpu) noexcept { shares_core_ = cpu >= 0 && cpu == current_cpu(); }

 private:
  bool poll(Readiness& source) noexcept;
  void reward() noexcept;
  void penalize() noexcept;

  unsigned penalty_ = 0;
  unsigned waits_to_skip_ = 0;
  unsigned yields_ = 0;
  bool shares_core_ = false;
};

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_SPINNER_H_
