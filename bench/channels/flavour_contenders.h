// The contenders of flavour_bench.cc. Each is made with a capacity and a number of senders, and
// gives every thread its own function to send or receive with.

#ifndef PARLEY_BENCH_CHANNELS_FLAVOUR_CONTENDERS_H_
#define PARLEY_BENCH_CHANNELS_FLAVOUR_CONTENDERS_H_

#include <readerwriterqueue/readerwritercircularbuffer.h>
#include <readerwriterqueue/readerwriterqueue.h>
#include <tbb/concurrent_queue.h>
#include "bench/moodycamel.h"

#include <algorithm>
#include <boost/fiber/buffered_channel.hpp>
#include <boost/fiber/unbuffered_channel.hpp>
#include <condition_variable>
#include <deque>
#include <mutex>

#include "bench/channels/workloads.h"
#include "parley/channels/selector.h"
#include "parley/channels/shared_channel.h"

namespace parley::bench {

inline constexpr std::size_t kUnbounded = SIZE_MAX;

template <typename Ends>
struct OnEnds {
  auto sender(int /*number*/) {
    return [this](Word value) { require(ends.first.send(value).ok()); };
  }
  auto receiver() {
    return [this] { return ends.second.recv().value(); };
  }

  Ends ends;
};

struct OurQueue : OnEnds<std::pair<Sender<Word>, Receiver<Word>>> {
  OurQueue(std::size_t capacity, int /*senders*/)
      : OnEnds{capacity == kUnbounded ? make_queue<Word>() : *make_bounded_queue<Word>(capacity)} {}
};

// An MPSC channel is the same code with a receiver that cannot be copied.
struct OurShared : OnEnds<std::pair<SharedSender<Word>, SharedReceiver<Word>>> {
  OurShared(std::size_t capacity, int /*senders*/)
      : OnEnds{capacity == kUnbounded ? make_mpmc<Word>() : *make_bounded_mpmc<Word>(capacity)} {}
};

// A channel for each sender, and at least two. A lone sender uses them in turn.
template <typename Lane>
struct OurSelect {
  OurSelect(std::size_t capacity, int senders) : alone(senders == 1) {
    while (std::ssize(lanes) < std::max(senders, 2)) {
      selector.add(on_recv(lanes.emplace_back(capacity, 1).ends.second,
                           [this](absl::StatusOr<Word> value) { last = value.value(); }));
    }
  }
  auto sender(int number) {
    return [even = lanes[static_cast<std::size_t>(number)].sender(0),
            odd = lanes[alone ? 1 : static_cast<std::size_t>(number)].sender(0)](Word value) {
      value % 2 == 0 ? even(value) : odd(value);
    };
  }
  auto receiver() {
    return [this] {
      require(selector.select().ok());
      return last;
    };
  }

  bool alone;
  std::deque<Lane> lanes;
  alignas(128) Selector selector;
  Word last = 0;
};

template <typename Queue>
struct OnPushAndPop {
  auto sender(int /*number*/) {
    return [this](Word value) { queue.push(value); };
  }
  auto receiver() {
    return [this] {
      Word value = 0;
      queue.pop(value);
      return value;
    };
  }

  Queue queue;
};

struct TheirTbb : OnPushAndPop<tbb::concurrent_bounded_queue<Word>> {
  TheirTbb(std::size_t capacity, int /*senders*/) {
    if (capacity != kUnbounded) queue.set_capacity(static_cast<std::ptrdiff_t>(capacity));
  }
};

// It holds one less than a power of two, and has no unbounded form.
struct TheirFiber : OnPushAndPop<boost::fibers::buffered_channel<Word>> {
  TheirFiber(std::size_t capacity, int /*senders*/)
      : OnPushAndPop{
            boost::fibers::buffered_channel<Word>(std::clamp<std::size_t>(capacity, 2, 65536))} {}
};

struct TheirFiberRendezvous : OnPushAndPop<boost::fibers::unbuffered_channel<Word>> {
  TheirFiberRendezvous(std::size_t /*capacity*/, int /*senders*/) {}
};

class LockedDeque {
 public:
  explicit LockedDeque(std::size_t capacity) : capacity_(capacity) {}

  void push(Word value) {
    std::unique_lock lock(mutex_);
    room_.wait(lock, [&] { return queue_.size() < std::max<std::size_t>(capacity_, 1); });
    queue_.push_back(value);
    const Word ticket = taken_;
    if (capacity_ > 0) lock.unlock();
    filled_.notify_one();
    if (capacity_ == 0) met_.wait(lock, [&] { return taken_ != ticket; });
  }
  void pop(Word& value) {
    std::unique_lock lock(mutex_);
    filled_.wait(lock, [&] { return !queue_.empty(); });
    value = queue_.front();
    queue_.pop_front();
    ++taken_;
    lock.unlock();
    if (capacity_ == 0) met_.notify_all();
    if (capacity_ != kUnbounded) room_.notify_one();
  }

 private:
  std::size_t capacity_;
  std::mutex mutex_;
  std::condition_variable room_, filled_, met_;
  std::deque<Word> queue_;
  Word taken_ = 0;
};

struct TheirMutex : OnPushAndPop<LockedDeque> {
  TheirMutex(std::size_t capacity, int /*senders*/) : OnPushAndPop{LockedDeque(capacity)} {}
};

struct TheirConcurrentQueue {
  TheirConcurrentQueue(std::size_t /*capacity*/, int /*senders*/) {}
  auto sender(int /*number*/) {
    return [this, token = moodycamel::ProducerToken(queue)](Word value) {
      queue.enqueue(token, value);
    };
  }
  auto receiver() {
    return [this, token = moodycamel::ConsumerToken(queue)]() mutable {
      Word value = 0;
      queue.wait_dequeue(token, value);
      return value;
    };
  }

  moodycamel::BlockingConcurrentQueue<Word> queue{65536};
};

template <typename Queue>
struct TheirReaderWriter {
  TheirReaderWriter(std::size_t capacity, int /*senders*/)
      : queue(std::min<std::size_t>(capacity, 65536)) {}
  auto sender(int /*number*/) {
    return [this](Word value) {
      if constexpr (requires { queue.wait_enqueue(value); }) {
        queue.wait_enqueue(value);
      } else {
        queue.enqueue(value);
      }
    };
  }
  auto receiver() {
    return [this] {
      Word value = 0;
      queue.wait_dequeue(value);
      return value;
    };
  }

  Queue queue;
};
using TheirRing = TheirReaderWriter<moodycamel::BlockingReaderWriterCircularBuffer<Word>>;
using TheirList = TheirReaderWriter<moodycamel::BlockingReaderWriterQueue<Word>>;

}  // namespace parley::bench

#endif  // PARLEY_BENCH_CHANNELS_FLAVOUR_CONTENDERS_H_
