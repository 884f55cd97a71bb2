// An unbounded queue from one thread to another, which either side can abandon at any moment.
//
//   auto [tx, rx] = parley::make_queue<std::string>();
//   std::jthread producer([tx = std::move(tx)]() mutable {
//     if (tx.send("hello").ok()) tx.close();
//   });
//   for (std::string& line : rx) std::cout << line << '\n';
//   if (!rx.status().ok()) { /* the producer cancelled, or died */ }
//
// Roles: the Sender and the Receiver are move-only, and each is used by one thread at a time.
// Progress: a send never blocks. It may allocate, or in a fast stream spin for up to 10
// microseconds to reuse memory instead. A receive spins briefly and then sleeps.
// Ordering: first in, first out. Whatever precedes a send, close or cancel is visible to the thread
// that receives it. Each message is either received or destroyed, exactly once.
// Memory: at most 512 bytes when new, and about 1 KiB when drained. A queue that was drained at the
// end of a long stream keeps up to 64 KiB, or four messages if that is more. Nothing slows a sender
// that outruns its receiver.
// Exceptions: if an allocation or a move throws, the call has no effect.

#ifndef PARLEY_QUEUES_SPSC_QUEUE_H_
#define PARLEY_QUEUES_SPSC_QUEUE_H_

#include <utility>

#include "parley/base/status.h"
#include "parley/base/wait.h"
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

template <Message T>
[[nodiscard]] std::pair<Sender<T>, Receiver<T>> make_queue(QueueOptions options = {}) {
  internal::SpscCore* core = internal::SpscCore::create(internal::kLayout<T>, options.streaming);
  return {internal::Access::adopt<Sender<T>>(core), internal::Access::adopt<Receiver<T>>(core)};
}

template <typename T>
  requires(!Message<T>)
auto make_queue(QueueOptions /*options*/ = {}) {
  internal::explain_message<T>();
  return std::pair<int, int>();
}

}  // namespace parley

#endif  // PARLEY_QUEUES_SPSC_QUEUE_H_
