// An unbounded first-in, first-out queue for any number of threads: the one to use by default.
//
//   parley::MpmcQueue<Job> jobs;
//   jobs.push(std::move(job));
//   std::optional<Job> next = jobs.try_pop();
//
// Roles: none. The calls are those of element.h. It never waits; to sleep, use a channel.
// Progress: lock-free. Every call is linearizable.
// Memory: segments of about 16 KiB, or of 8 values if that is more, freed through hazard pointers.

#ifndef PARLEY_QUEUES_MPMC_QUEUE_H_
#define PARLEY_QUEUES_MPMC_QUEUE_H_

#include <utility>

#include "parley/queues/element.h"
#include "parley/queues/internal/handles.h"
#include "parley/queues/internal/segments.h"

namespace parley {

template <Storable T>
class MpmcQueue : public internal::Container<internal::Segments<T>> {
 public:
  MpmcQueue() : MpmcQueue::Container(std::in_place) {}
};

}  // namespace parley

#endif  // PARLEY_QUEUES_MPMC_QUEUE_H_
