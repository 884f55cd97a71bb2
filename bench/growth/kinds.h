// Makers of each kind of channel, with one signature.

#ifndef PARLEY_BENCH_GROWTH_KINDS_H_
#define PARLEY_BENCH_GROWTH_KINDS_H_

#include <cstddef>
#include <vector>

#include "parley/channels/broadcast.h"
#include "parley/channels/channel.h"
#include "parley/channels/oneshot.h"
#include "parley/channels/shared_channel.h"
#include "parley/channels/watch.h"
#include "parley/queues/spsc_queue.h"

namespace parley::bench {

inline constexpr auto kQueue = [](std::size_t /*room*/) { return make_queue<int>(); };
inline constexpr auto kBoundedQueue = [](std::size_t room) {
  return make_bounded_queue<int>(room).value();
};
inline constexpr auto kChannel = [](std::size_t /*room*/) { return make_channel<int>(); };
inline constexpr auto kBoundedChannel = [](std::size_t room) {
  return make_bounded_channel<int>(room).value();
};
inline constexpr auto kOneShot = [](std::size_t /*room*/) { return make_oneshot<int>(); };
inline constexpr auto kMpsc = [](std::size_t /*room*/) { return make_mpsc<int>(); };
inline constexpr auto kMpmc = [](std::size_t /*room*/) { return make_mpmc<int>(); };
inline constexpr auto kBoundedMpsc = [](std::size_t room) {
  return make_bounded_mpsc<int>(room).value();
};
inline constexpr auto kBoundedMpmc = [](std::size_t room) {
  return make_bounded_mpmc<int>(room).value();
};
inline constexpr auto kRendezvous = [](std::size_t /*room*/) { return make_rendezvous<int>(); };
inline constexpr auto kBroadcast = [](std::size_t room) {
  return make_broadcast<int>(room).value();
};
inline constexpr auto kLossyBroadcast = [](std::size_t room) {
  return make_broadcast<int>(room, {.overflow = Overflow::kDropOldest}).value();
};
inline constexpr auto kWatch = [](std::size_t /*room*/) { return make_watch(0); };

template <auto Make>
auto make_many(int count) {
  std::vector<decltype(Make(1))> all;
  all.reserve(static_cast<std::size_t>(count));
  for (int i = 0; i < count; ++i) all.push_back(Make(1));
  return all;
}

}  // namespace parley::bench

#endif  // PARLEY_BENCH_GROWTH_KINDS_H_
