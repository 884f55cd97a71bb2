// A meeting point for a fixed number of threads, tasks or fibers, which can be used again at once.
//
//   parley::Barrier barrier(workers);
//   for (int step = 0; step < steps; ++step) {  // in each worker
//     compute(step);
//     if (!barrier.arrive_and_wait(stop_token).ok()) return;
//   }
//
// Roles: none. Destroy it only when every call has returned.
// Ordering: what any party did before it arrived is visible to all after they have passed.

#ifndef PARLEY_SYNC_BARRIER_H_
#define PARLEY_SYNC_BARRIER_H_

#include <cstddef>
#include <cstdint>

#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/wait.h"
#include "parley/sync/cqs.h"

namespace parley {

class Barrier {
 public:
  explicit Barrier(std::size_t parties) noexcept : parties_(parties) {}

  // A call that gives up takes its arrival back, so the others go on waiting. Returns
  // kInvalidArgument unless there are 1 to 2^32 - 1 parties, and fewer than SIZE_MAX.
  absl::Status arrive_and_wait(const Wait& wait = internal::forever());

 private:
  const std::size_t parties_;
  internal::Atomic<std::uint64_t> state_{0};  // The round in the high half, arrivals in the low.
  Cqs waiters_;
};

}  // namespace parley

#endif  // PARLEY_SYNC_BARRIER_H_
