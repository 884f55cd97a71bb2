// Parley as a contender: default options, blocking recv(), every status checked.

#ifndef PARLEY_BENCH_CHANNELS_PARLEY_PIPES_H_
#define PARLEY_BENCH_CHANNELS_PARLEY_PIPES_H_

#include <utility>

#include "bench/channels/workloads.h"
#include "parley/channels/channel.h"

namespace parley::bench {

template <typename T, auto Make>
struct ParleyPipe {
  void push(T value) { require(ends.first.send(std::move(value)).ok()); }
  T pop() { return ends.second.recv().value(); }

  decltype(Make()) ends = Make();
};

template <typename T>
auto default_queue() {
  return make_queue<T>();
}
template <typename T>
auto default_channel() {
  return make_channel<T>();
}

template <typename T>
using QueuePipe = ParleyPipe<T, default_queue<T>>;
template <typename T>
using ChannelPipe = ParleyPipe<T, default_channel<T>>;

}  // namespace parley::bench

#endif  // PARLEY_BENCH_CHANNELS_PARLEY_PIPES_H_
