// Channels, select, coroutines, promises and sessions.

#include <chrono>
#include <coroutine>
#include <cstddef>
#include <exception>
#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "bench/growth/harness.h"
#include "bench/growth/kinds.h"
#include "parley/channels/async.h"
#include "parley/channels/broadcast.h"
#include "parley/channels/channel.h"
#include "parley/channels/oneshot.h"
#include "parley/channels/pollable.h"
#include "parley/channels/select.h"
#include "parley/channels/shared_channel.h"
#include "parley/channels/watch.h"
#include "parley/protocols/select.h"
#include "parley/protocols/session.h"
#include "parley/queues/spsc_queue.h"
#include "parley/sync/promise.h"

namespace parley::bench {
namespace {

using namespace std::chrono_literals;

template <auto Make>
void fill_and_drain(int count) {
  auto [tx, rx] = Make(static_cast<std::size_t>(count));
  for (int i = 0; i < count; ++i) check(tx.send(i));
  for (int i = 0; i < count; ++i) check(rx.recv());
  stop_clock();
  note_retained_heap();
}

template <auto Make>
void many_senders(int count) {
  auto ends = Make(1);
  on_fibers(
      count, [&](int i) { check(decltype(ends.first)(ends.first).send(i)); },
      [&] {
        for (int i = 0; i < count; ++i) check(ends.second.recv());
      });
  stop_clock();
  note_retained_heap();
}

template <auto Make>
void many_receivers(int count) {
  auto ends = Make(1);
  on_fibers(
      count, [&](int /*i*/) { check(ends.second.recv()); },
      [&] {
        for (int i = 0; i < count; ++i) check(ends.first.send(i));
      });
  stop_clock();
  note_retained_heap();
}

// As many messages as subscribers, of which only one keeps up.
template <auto Make>
void idle_subscribers(int count) {
  auto [tx, rx] = Make(static_cast<std::size_t>(count / 2));
  std::vector<decltype(tx.subscribe())> idle(static_cast<std::size_t>(count));
  for (auto& subscriber : idle) subscriber = tx.subscribe();
  for (int i = 0; i < count; ++i) check(tx.send(i).ok() && rx.recv().ok());
  idle = decltype(idle)();
  stop_clock();
  note_retained_heap();
}

template <auto Make>
void blocked_subscribers(int count) {
  auto ends = Make(1);
  on_fibers(
      count, [&](int /*i*/) { check(ends.first.subscribe().recv()); },
      [&] { check(ends.first.send(1)); });
  stop_clock();
  note_retained_heap();
}

void blocked_updates(int count) {
  const auto ends = make_watch(0);
  const auto slowly = [](int& n) {
    check(fibers::yield());
    ++n;
  };
  on_fibers(count, [&](int /*i*/) { check(ends.first.update(slowly)); });
  check(ends.second.get().value() == count);
}

template <auto Make>
void one_message_each(int count) {
  auto all = make_many<Make>(count);
  for (auto& ends : all) check(ends.first.send(1));
  for (auto& ends : all) check(ends.second.recv());
}

void nested_receivers(int count) {
  struct Link {
    Receiver<std::unique_ptr<Link>> next;
  };
  auto head = std::make_unique<Link>();
  for (int i = 0; i < count; ++i) {
    auto [tx, rx] = make_queue<std::unique_ptr<Link>>();
    check(tx.send(std::exchange(head, std::make_unique<Link>(std::move(rx)))));
  }
}

void abandoned_waits(int count) {
  auto ends = make_mpmc<int>();
  auto promise = make_promise<int>();
  const auto body = [&] {
    for (int i = 0; i < count; ++i) {
      check(select(on_recv(ends.second, [](auto&& /*message*/) {}),
                   on_ready(promise.second, [](auto&& /*value*/) {}), on_timer(1ms, [] {})));
    }
  };
  check(fibers::run(body, {.virtual_clock = true}));
  stop_clock();
  note_retained_heap();
}

void pollables(int count) {
  auto [tx, rx] = make_mpmc<int>();
  std::vector<Pollable<SharedReceiver<int>>> all;
  all.reserve(static_cast<std::size_t>(count));
  for (int i = 0; i < count; ++i) all.push_back(make_pollable(SharedReceiver<int>(rx)).value());
  for (auto& pollable : all) {
    check(tx.send(1));
    check(pollable.try_recv());
    check(!pollable.try_recv().ok());
  }
}

struct Detached {
  struct promise_type {  // NOLINT(readability-identifier-naming)
    Detached get_return_object() { return {}; }
    std::suspend_never initial_suspend() noexcept { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::terminate(); }
  };
};

Detached receive(SharedReceiver<int> receiver, Wait wait) {
  const auto message = co_await async_recv(InlineExecutor(), receiver, wait);
  check(message);
}

Detached relay(Promise<int> from, Resolver<int> to) {
  const auto value = co_await async_get(InlineExecutor(), from);
  check(to.resolve(*value + 1));
}

void waiting_coroutines(int count) {
  auto [tx, rx] = make_mpmc<int>();
  for (int i = 0; i < count; ++i) receive(rx, 1h);
  for (int i = 0; i < count; ++i) check(tx.send(i));
}

template <bool Coroutines>
void promise_chain(int count) {
  auto [first, last] = make_promise<int>();
  for (int i = 0; i < count; ++i) {
    auto [resolver, next] = make_promise<int>();
    if constexpr (Coroutines) {
      relay(last, std::move(resolver));
    } else {
      last.when_ready([to = std::move(resolver)](const absl::StatusOr<int>& value) mutable {
        check(to.resolve(*value + 1));
      });
    }
    last = std::move(next);
  }
  check(first.resolve(0).ok() && last.get().value() == count);
}

void promise_callbacks(int count) {
  auto [resolver, promise] = make_promise<void>();
  for (int i = 0; i < count; ++i) promise.when_ready([](const absl::Status& ok) { check(ok); });
  check(resolver.resolve());
  note_retained_heap();
}

void session_rounds(int count) {
  auto [a, b] = make_session(proto::repeat(count, proto::send<int>().then(proto::recv<int>())));
  for (int i = 0; i < count; ++i) {
    check(a.send(i).ok() && b.recv<int>().ok() && b.send(i).ok() && a.recv<int>().ok());
  }
  note_retained_heap();
}

void long_protocol(int count) {
  Protocol protocol = proto::end();
  for (int i = 0; i < count; ++i) protocol = proto::seq(protocol, proto::send<int>());
  auto [a, b] = make_session(protocol);
  for (int i = 0; i < count; ++i) check(a.send(i));
  for (int i = 0; i < count; ++i) check(b.recv<int>());
}

void many_sessions(int count) {
  auto all =
      make_many<[](std::size_t /*room*/) { return make_session(proto::send<int>()); }>(count);
  for (auto& ends : all) check(ends.first.send(1));
  for (auto& ends : all) check(ends.second.recv<int>());
}

}  // namespace

Jobs channel_jobs() {
  return {
      {"Queue: fill and drain", 100'000, fill_and_drain<kQueue>},
      {"Bounded queue: fill and drain", 100'000, fill_and_drain<kBoundedQueue>},
      {"Channel: fill and drain", 100'000, fill_and_drain<kChannel>},
      {"Bounded channel: fill and drain", 100'000, fill_and_drain<kBoundedChannel>},
      {"MPSC: fill and drain", 50'000, fill_and_drain<kMpsc>},
      {"MPMC: fill and drain", 50'000, fill_and_drain<kMpmc>},
      {"Bounded MPSC: fill and drain", 50'000, fill_and_drain<kBoundedMpsc>},
      {"Bounded MPMC: fill and drain", 50'000, fill_and_drain<kBoundedMpmc>},
      {"Channels that live at once", 10'000, one_message_each<kChannel>},
      {"One-shots that live at once", 10'000, one_message_each<kOneShot>},
      {"MPMC channels that live at once", 2'000, one_message_each<kMpmc>},
      {"Receivers inside messages, dropped", 10'000, nested_receivers},
      {"Bounded MPSC: blocked senders", 1'000, many_senders<kBoundedMpsc>},
      {"Rendezvous: blocked senders", 1'000, many_senders<kRendezvous>},
      {"MPMC: blocked receivers", 1'000, many_receivers<kMpmc>},
      {"Rendezvous: blocked receivers", 1'000, many_receivers<kRendezvous>},
      {"Broadcast: fill and drain", 50'000, fill_and_drain<kBroadcast>},
      {"Broadcast: blocked senders", 1'000, many_senders<kBroadcast>},
      {"Broadcast: blocked subscribers", 1'000, blocked_subscribers<kBroadcast>},
      {"Broadcast: messages past idle subscribers", 20'000, idle_subscribers<kLossyBroadcast>},
      {"Watch: changes past idle receivers", 20'000, idle_subscribers<kWatch>},
      {"Watch: blocked receivers", 1'000, blocked_subscribers<kWatch>},
      {"Watch: blocked updates", 1'000, blocked_updates},
      {"`Pollable` receivers of one channel", 300, pollables},
      {"`select`s that time out", 10'000, abandoned_waits, kLinear, kConstant},
      {"Coroutines that wait with a limit", 5'000, waiting_coroutines},
      {"Coroutines in a chain", 5'000, promise_chain<true>},
      {"`Promise`: a chain of callbacks", 20'000, promise_chain<false>},
      {"`Promise`: callbacks on one", 20'000, promise_callbacks},
      {"`Session`: round trips", 20'000, session_rounds, kLinear, kConstant},
      {"`Session`: steps of a long protocol", 5'000, long_protocol},
      {"Sessions that live at once", 3'000, many_sessions},
  };
}

}  // namespace parley::bench
