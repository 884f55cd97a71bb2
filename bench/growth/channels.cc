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
#include "parley/channels/async.h"
#include "parley/channels/broadcast.h"
#include "parley/channels/channel.h"
#include "parley/channels/oneshot.h"
#include "parley/channels/pollable.h"
#include "parley/channels/select.h"
#include "parley/channels/selector.h"
#include "parley/channels/shared_channel.h"
#include "parley/channels/ticker.h"
#include "parley/channels/watch.h"
#include "parley/pool/pool.h"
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

constexpr auto kQueue = [](std::size_t /*room*/) { return make_queue<int>(); };
constexpr auto kBoundedQueue = [](std::size_t room) {
  return make_bounded_queue<int>(room).value();
};
constexpr auto kChannel = [](std::size_t /*room*/) { return make_channel<int>(); };
constexpr auto kBoundedChannel = [](std::size_t room) {
  return make_bounded_channel<int>(room).value();
};
constexpr auto kOneShot = [](std::size_t /*room*/) { return make_oneshot<int>(); };
constexpr auto kMpsc = [](std::size_t /*room*/) { return make_mpsc<int>(); };
constexpr auto kMpmc = [](std::size_t /*room*/) { return make_mpmc<int>(); };
constexpr auto kBoundedMpsc = [](std::size_t room) { return make_bounded_mpsc<int>(room).value(); };
constexpr auto kBoundedMpmc = [](std::size_t room) { return make_bounded_mpmc<int>(room).value(); };
constexpr auto kRendezvous = [](std::size_t /*room*/) { return make_rendezvous<int>(); };
constexpr auto kBroadcast = [](std::size_t room) { return make_broadcast<int>(room).value(); };
constexpr auto kLossyBroadcast = [](std::size_t room) {
  return make_broadcast<int>(room, {.overflow = Overflow::kDropOldest}).value();
};
constexpr auto kWatch = [](std::size_t /*room*/) { return make_watch(0); };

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
auto make_many(int count) {
  std::vector<decltype(Make(1))> all;
  all.reserve(static_cast<std::size_t>(count));
  for (int i = 0; i < count; ++i) all.push_back(Make(1));
  return all;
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

// Adds an arm for each index, which removes itself. `fire` makes an arm ready.
void drain(int count, const std::function<void(Selector&, std::size_t, std::function<void()>)>& add,
           const std::function<void(std::size_t)>& fire) {
  Selector selector;
  const auto size = static_cast<std::size_t>(count);
  start_clock();
  for (std::size_t id = 0; id < size; ++id) {
    add(selector, id, [&selector, id] { selector.remove(id); });
  }
  check(absl::IsDeadlineExceeded(selector.select(20us).status()));
  for (std::size_t id = 0; id < size; ++id) fire(id);
  while (!selector.empty()) check(selector.select());
  stop_clock();
}

// Calls `done`, whatever the arm gives it.
auto handler(std::function<void()> done) {
  return [call = std::move(done)](auto&&... /*result*/) { call(); };
}

template <auto Make>
void receive_arms(int count) {
  auto all = make_many<Make>(count);
  drain(
      count,
      [&](Selector& selector, std::size_t id, auto done) {
        selector.add(on_recv(all[id].second, handler(std::move(done))));
      },
      [&](std::size_t id) { all[id].first.close(); });
}

void one_ready_at_a_time(int count) {
  auto all = make_many<kQueue>(count);
  Selector selector;
  for (auto& ends : all) selector.add(on_recv(ends.second, [](auto&& got) { check(got); }));
  for (auto& ends : all) check(ends.first.send(1).ok() && selector.select().ok());
}

template <auto Make>
void send_arms(int count) {
  auto all = make_many<Make>(count);
  for (auto& ends : all) ends.first.try_send(0).IgnoreError();
  int message = 1;
  drain(
      count,
      [&](Selector& selector, std::size_t id, auto done) {
        selector.add(on_send_from(all[id].first, message, handler(std::move(done))));
      },
      [&](std::size_t id) { all[id].second.cancel(); });
}

template <auto Make>
void arms_on_one_channel(int count) {
  auto ends = Make(1);
  drain(
      count,
      [&](Selector& selector, std::size_t /*id*/, auto done) {
        selector.add(on_recv(ends.second, handler(std::move(done))));
      },
      [&](std::size_t /*id*/) { ends.first.close(); });
}

void promise_arms(int count) {
  auto all = make_many<[](std::size_t /*room*/) { return make_promise<void>(); }>(count);
  drain(
      count,
      [&](Selector& selector, std::size_t id, auto done) {
        selector.add(on_ready(all[id].second, handler(std::move(done))));
      },
      [&](std::size_t id) { check(all[id].first.resolve()); });
}

void future_arms(int count) {
  Pool pool = make_pool({.workers = 1}).value();
  auto gate = make_promise<void>();
  const Future<void> first = pool.async([&] { return gate.second.wait(); });
  drain(
      count,
      [&](Selector& selector, std::size_t /*id*/, auto done) {
        selector.add(on_ready(when_all({first}), handler(std::move(done))));
      },
      [&](std::size_t id) { check(id != 0 || gate.first.resolve().ok()); });
}

void session_arms(int count) {
  auto all =
      make_many<[](std::size_t /*room*/) { return make_session(proto::send<int>()); }>(count);
  drain(
      count,
      [&](Selector& selector, std::size_t id, auto done) {
        selector.add(on_recv<int>(all[id].second, handler(std::move(done))));
      },
      [&](std::size_t id) { check(all[id].first.send(1)); });
}

void timer_arms(int count) {
  const auto body = [&] {
    const auto due = fibers::now() + 1s;
    drain(
        count,
        [&](Selector& selector, std::size_t /*id*/, auto done) {
          selector.add(on_timer(due, std::move(done)));
        },
        [](std::size_t /*id*/) {});
  };
  check(fibers::run(body, {.virtual_clock = true}));
}

// Each comes due at a time of its own, and then once more.
void ticker_arms(int count) {
  const auto body = [&] {
    std::vector<Ticker> tickers(static_cast<std::size_t>(count));
    Selector selector;
    std::chrono::nanoseconds period = 1s;
    for (Ticker& ticker : tickers) {
      ticker = make_ticker(++period).value();
      selector.add(on_recv(ticker, [](auto&& tick) { check(tick); }));
    }
    for (int i = 0; i < 2 * count; ++i) check(selector.select());
  };
  check(fibers::run(body, {.virtual_clock = true}));
}

void arms_that_come_and_go(int count) {
  auto ends = make_queue<int>();
  Selector selector;
  for (int i = 0; i < count; ++i) {
    const std::size_t id = selector.add(on_recv(ends.second, [](auto&& /*message*/) {}));
    check(ends.first.send(i).ok() && selector.select().ok() && selector.remove(id));
  }
  stop_clock();
  note_retained_heap();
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
      {"`Selector`: queues", 3'000, receive_arms<kQueue>},
      {"`Selector`: queues, one ready at a time", 500, one_ready_at_a_time, kQuadratic},
      {"`Selector`: MPMC channels", 3'000, receive_arms<kMpmc>},
      {"`Selector`: rendezvous receives", 3'000, receive_arms<kRendezvous>},
      {"`Selector`: arms on one MPMC channel", 3'000, arms_on_one_channel<kMpmc>},
      {"`Selector`: arms on one rendezvous", 3'000, arms_on_one_channel<kRendezvous>},
      {"`Selector`: sends to bounded queues", 3'000, send_arms<kBoundedQueue>},
      {"`Selector`: sends to bounded MPMC", 3'000, send_arms<kBoundedMpmc>},
      {"`Selector`: rendezvous sends", 3'000, send_arms<kRendezvous>},
      {"`Selector`: promises", 3'000, promise_arms},
      {"`Selector`: futures", 3'000, future_arms},
      {"`Selector`: sessions", 3'000, session_arms},
      {"`Selector`: timers", 3'000, timer_arms},
      {"`Selector`: tickers", 3'000, ticker_arms},
      {"`Selector`: arms that come and go", 20'000, arms_that_come_and_go, kLinear, kConstant},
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
