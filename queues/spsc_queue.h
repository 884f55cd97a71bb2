// A queue from one thread to another, which either side can abandon at any moment.
//
//   auto [tx, rx] = parley::make_queue<std::string>();
//   std::jthread producer([tx = std::move(tx)]() mutable {
//     if (tx.send("hello").ok()) tx.close();
//   });
//   for (std::string& line : rx) std::cout << line << '\n';
//   if (!rx.status().ok()) { /* the producer cancelled, or died */ }
//
// Roles: the Sender and the Receiver are move-only, and each is used by one thread, fiber or
// coroutine at a time.
// Progress: only a send to a full, bounded queue blocks. Another may allocate, or in a fast stream
// spin for up to 10 microseconds to reuse memory instead. A receive spins briefly and then sleeps.
// Ordering: first in, first out. Whatever precedes a send, close or cancel is visible to the thread
// that receives it. Each message is either received or destroyed, exactly once.
// Memory: at most 512 bytes when new, and about 1 KiB when drained. A queue that was drained at the
// end of a long stream keeps up to 64 KiB, or four messages if that is more. Without a bound,
// nothing slows a sender that outruns its receiver. Exceptions: if an allocation or a move throws,
// the call has no effect.

#ifndef PARLEY_QUEUES_SPSC_QUEUE_H_
#define PARLEY_QUEUES_SPSC_QUEUE_H_

#include <concepts>
#include <cstddef>
#include <memory>
#include <utility>

#include "absl/status/statusor.h"
#include "parley/base/internal/misuse.h"
#include "parley/base/status.h"
#include "parley/base/wait.h"
#include "parley/queues/internal/capacity.h"
#include "parley/queues/internal/spsc_core.h"
#include "parley/queues/message.h"
#include "parley/queues/receiver.h"
#include "parley/queues/sender.h"

namespace parley {

struct QueueOptions {
  // Lets a long stream run several times faster. In exchange the receiver calls membarrier(2) when
  // it next sleeps or cancels, which briefly interrupts every running thread of the process.
  bool streaming = true;
};

template <Sendable T>
[[nodiscard]] std::pair<Sender<T>, Receiver<T>> make_queue(QueueOptions options = {}) {
  internal::SpscCore* core = internal::SpscCore::create(internal::kLayout<T>, options.streaming);
  const internal::QueueSide side = {.unbounded = core};
  return {internal::Access::adopt<Sender<T>>(side), internal::Access::adopt<Receiver<T>>(side)};
}

// A queue that holds exactly `capacity` messages, and allocates only for those that it holds.
// Returns kInvalidArgument for 0 (see make_rendezvous()) and for more than memory could hold.
template <Sendable T>
absl::StatusOr<std::pair<Sender<T>, Receiver<T>>> make_bounded_queue(std::size_t capacity,
                                                                     QueueOptions options = {}) {
  if (absl::Status status = internal::check_capacity(capacity, sizeof(T)); !status.ok()) {
    return status;
  }
  auto credit = std::make_unique<internal::Credit>(capacity);
  credit->queue = internal::SpscCore::create(internal::kLayout<T>, options.streaming);
  const internal::QueueSide side = {.bounded = credit.release()};
  return std::pair(internal::Access::adopt<Sender<T>>(side),
                   internal::Access::adopt<Receiver<T>>(side));
}

// Misuse ends up in these, to be told what is wrong.
template <typename T>
  requires(!Sendable<T>)
auto make_queue(QueueOptions /*options*/ = {}) {
  return internal::refuse_message<T>();
}
template <typename T, std::integral Capacity>
std::pair<Sender<T>, Receiver<T>> make_queue(Capacity) PARLEY_REFUSED(
    "make_queue() takes no capacity. Write make_bounded_queue<T>(capacity).value().");

}  // namespace parley

#endif  // PARLEY_QUEUES_SPSC_QUEUE_H_
