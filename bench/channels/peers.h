// Other people's queues as Pipes. Those with a capacity take it as a parameter, so that the
// benchmark can try several.

#ifndef PARLEY_BENCH_CHANNELS_PEERS_H_
#define PARLEY_BENCH_CHANNELS_PEERS_H_

#include <atomic_queue/atomic_queue.h>
#include <readerwriterqueue/readerwriterqueue.h>
#include <tbb/concurrent_queue.h>
#include "bench/moodycamel.h"

#include <atomic>
#include <boost/fiber/buffered_channel.hpp>
#include <boost/lockfree/spsc_queue.hpp>
#include <condition_variable>
#include <deque>
#include <mutex>

#include "bench/channels/workloads.h"

namespace parley::bench {

// The floor for a round trip: one cache line, with room for one message.
struct BareLine {
  void push(Word value) { line.store(value, std::memory_order_release); }
  Word pop() {
    while (line.load(std::memory_order_acquire) == last) atomic_queue::spin_loop_pause();
    return ++last;
  }

  alignas(128) std::atomic<Word> line = 0;
  alignas(128) Word last = 0;
};

template <typename T, unsigned Capacity>
struct AtomicQueue {
  void push(T value) { queue.push(std::move(value)); }
  T pop() { return queue.pop(); }

  // Single producer and consumer, without the index shuffling that helps only with many.
  std::conditional_t<std::same_as<T, Word>,
                     atomic_queue::AtomicQueue<Word, Capacity, Word{0}, false, false, false, true>,
                     atomic_queue::AtomicQueue2<T, Capacity, false, false, false, true>>
      queue;
};

template <typename T, unsigned Capacity>
struct BoostSpsc {
  void push(const T& value) {
    while (!queue.push(value)) atomic_queue::spin_loop_pause();
  }
  T pop() {
    T value;
    while (!queue.pop(value)) atomic_queue::spin_loop_pause();
    return value;
  }

  boost::lockfree::spsc_queue<T, boost::lockfree::capacity<Capacity>> queue;
};

template <typename T>
struct ReaderWriterQueue {
  void push(T value) { queue.enqueue(std::move(value)); }
  T pop() {
    T value{};
    queue.wait_dequeue(value);
    return value;
  }

  moodycamel::BlockingReaderWriterQueue<T> queue{65536};
};

template <typename T>
struct ConcurrentQueue {
  void push(T value) { queue.enqueue(producer, std::move(value)); }
  T pop() {
    T value{};
    queue.wait_dequeue(consumer, value);
    return value;
  }

  moodycamel::BlockingConcurrentQueue<T> queue{65536};
  alignas(128) moodycamel::ProducerToken producer{queue};
  alignas(128) moodycamel::ConsumerToken consumer{queue};
};

template <typename T>
struct FiberChannel {
  void push(T value) { channel.push(std::move(value)); }
  T pop() { return channel.value_pop(); }

  boost::fibers::buffered_channel<T> channel{65536};
};

template <typename T>
struct TbbQueue {
  void push(T value) { queue.push(std::move(value)); }
  T pop() {
    T value{};
    queue.pop(value);
    return value;
  }

  tbb::concurrent_bounded_queue<T> queue;
};

template <typename T>
struct MutexChannel {
  void push(T value) {
    {
      const std::lock_guard lock(mutex);
      queue.push_back(std::move(value));
    }
    changed.notify_one();
  }
  T pop() {
    std::unique_lock lock(mutex);
    changed.wait(lock, [&] { return !queue.empty(); });
    T value = std::move(queue.front());
    queue.pop_front();
    return value;
  }

  std::mutex mutex;
  std::condition_variable changed;
  std::deque<T> queue;
};

}  // namespace parley::bench

#endif  // PARLEY_BENCH_CHANNELS_PEERS_H_
