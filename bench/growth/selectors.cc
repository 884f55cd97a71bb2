// A Selector with many arms of each kind.

#include <chrono>
#include <concepts>
#include <cstddef>
#include <deque>
#include <functional>
#include <utility>
#include <vector>

#include "bench/growth/harness.h"
#include "bench/growth/kinds.h"
#include "parley/channels/selector.h"
#include "parley/channels/ticker.h"
#include "parley/pool/pool.h"
#include "parley/protocols/select.h"
#include "parley/sync/promise.h"

namespace parley::bench {
namespace {

using namespace std::chrono_literals;

// How the arms become ready: all before the first select, or one for each select, the last first.
enum class Pace { kAtOnce, kInTurn, kInTurnByPriority };
using enum Pace;

// Adds an arm for each index, which removes itself. `fire` makes an arm ready.
void drain(int count, Pace pace,
           const std::function<void(Selector&, std::size_t, std::function<void()>)>& add,
           const std::function<void(std::size_t)>& fire) {
  Selector selector({.by_priority = pace == kInTurnByPriority});
  const auto size = static_cast<std::size_t>(count);
  start_clock();
  for (std::size_t id = 0; id < size; ++id) {
    add(selector, id, [&selector, id] { selector.remove(id); });
  }
  check(absl::IsDeadlineExceeded(selector.select(20us).status()));
  for (std::size_t id = size; id-- > 0;) {
    fire(id);
    if (pace == kAtOnce) continue;
    check(selector.select());
    check(id == 0 || absl::IsUnavailable(selector.try_select().status()));
  }
  while (!selector.empty()) check(selector.select());
  stop_clock();
}

// Calls `done`, whatever the arm gives it.
auto handler(std::function<void()> done) {
  return [call = std::move(done)](auto&&... /*result*/) { call(); };
}

template <auto Make, Pace How = kAtOnce>
void receive_arms(int count) {
  auto all = make_many<Make>(count);
  drain(
      count, How,
      [&](Selector& selector, std::size_t id, auto done) {
        selector.add(on_recv(all[id].second, handler(std::move(done))));
      },
      [&](std::size_t id) { all[id].first.close(); });
}

template <auto Make, Pace How = kAtOnce>
void send_arms(int count) {
  auto all = make_many<Make>(count);
  for (auto& ends : all) ends.first.try_send(0).IgnoreError();
  int message = 1;
  drain(
      count, How,
      [&](Selector& selector, std::size_t id, auto done) {
        selector.add(on_send_from(all[id].first, message, handler(std::move(done))));
      },
      [&](std::size_t id) { all[id].second.cancel(); });
}

template <auto Make, Pace How = kAtOnce>
void arms_on_one_channel(int count) {
  auto ends = Make(1);
  drain(
      count, How,
      [&](Selector& selector, std::size_t /*id*/, auto done) {
        selector.add(on_recv(ends.second, handler(std::move(done))));
      },
      [&](std::size_t /*id*/) { How == kAtOnce ? ends.first.close() : check(ends.first.send(1)); });
}

// Each has a copy of the sender, if there can be any.
template <auto Make>
void pending_sends(int count) {
  auto ends = Make(1);
  std::deque<decltype(ends.first)> copies;
  int message = 1;
  check(ends.first.send(0));
  drain(
      count, kInTurn,
      [&](Selector& selector, std::size_t /*id*/, auto done) {
        auto* sender = &ends.first;
        if constexpr (std::copyable<decltype(ends.first)>) sender = &copies.emplace_back(*sender);
        selector.add(on_send_from(*sender, message, handler(std::move(done))));
      },
      [&](std::size_t /*id*/) { check(ends.second.try_recv()); });
}

void arms_on_one_session(int count) {
  auto ends = make_session(proto::repeat(static_cast<std::size_t>(count), proto::send<int>()));
  drain(
      count, kInTurn,
      [&](Selector& selector, std::size_t /*id*/, auto done) {
        selector.add(on_recv<int>(ends.second, handler(std::move(done))));
      },
      [&](std::size_t /*id*/) { check(ends.first.send(1)); });
}

void both_sides_of_rendezvous(int count) {
  auto all = make_many<kRendezvous>(count);
  auto queue = make_queue<int>();
  const auto ignore = [](auto&& /*result*/) {};
  int message = 1;
  Selector selector;
  start_clock();
  for (auto& ends : all) {
    selector.add(on_send_from(ends.first, message, ignore));
    selector.add(on_recv(ends.second, ignore));
  }
  selector.add(on_recv(queue.second, ignore));
  check(absl::IsDeadlineExceeded(selector.select(100ms).status()));
  for (int i = 0; i < count; ++i) check(queue.first.send(i).ok() && selector.select().ok());
  stop_clock();
}

// Each sleeps before its message comes.
void selectors_in_turn(int count) {
  auto all = make_many<kQueue>(count);
  const auto body = [&](fibers::Scope& scope) {
    Selector selectors[2];
    for (Selector& selector : selectors) {
      for (auto& ends : all) selector.add(on_recv(ends.second, [](auto&& got) { check(got); }));
    }
    check(scope.fork([&] {
      for (auto& ends : all) check(fibers::sleep(1ms).ok() && ends.first.send(1).ok());
    }));
    for (int i = 0; i < count; ++i) check(selectors[i % 2].select());
  };
  check(fibers::run(body, {.virtual_clock = true}));
}

// One Selector offers a message on each rendezvous, and each of the others receives from all.
template <int Receivers, bool ByPriority = false>
void selectors_that_face(int count) {
  auto all = make_many<kRendezvous>(count);
  const int message = 1;
  Selector sender({.by_priority = ByPriority});
  Selector receivers[Receivers];
  const std::function<void(std::size_t)> offer = [&](std::size_t i) {
    sender.add(on_send(all[i].first, message, [&, i](auto&& /*sent*/) { offer(i); }));
  };
  check(fibers::run([&](fibers::Scope& scope) {
    for (std::size_t i = 0; i < all.size(); ++i) offer(i);
    for (Selector& receiver : receivers) {
      for (auto& ends : all) receiver.add(on_recv(ends.second, [](auto&& got) { check(got); }));
      check(scope.fork_daemon([&] {
        while (receiver.select().ok()) continue;
      }));
    }
    for (int i = 0; i < count; ++i) check(sender.select());
  }));
}

// Four Selectors sleep with an arm on each channel, which has one message or one place for them.
template <auto Make, bool Send = false>
void selectors_that_contend(int count) {
  auto all = make_many<Make>(count);
  const int message = 1;
  Selector workers[4];
  for (auto& ends : all) {
    if (Send) check(ends.first.send(0));
    for (Selector& worker : workers) {
      Send ? worker.add(on_send(ends.first, message, [](auto&& /*sent*/) {}))
           : worker.add(on_recv(ends.second, [](auto&& got) { check(got); }));
    }
  }
  const auto body = [&](fibers::Scope& scope) {
    for (Selector& worker : workers) {
      check(scope.fork_daemon([&] {
        while (worker.select().ok()) continue;
      }));
    }
    for (auto& ends : all) {
      check(fibers::sleep(1ms));
      check(Send ? ends.second.recv().status() : ends.first.send(1));
    }
  };
  check(fibers::run(body, {.virtual_clock = true}));
}

template <Pace How>
void promise_arms(int count) {
  auto all = make_many<[](std::size_t /*room*/) { return make_promise<void>(); }>(count);
  drain(
      count, How,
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
      count, kAtOnce,
      [&](Selector& selector, std::size_t /*id*/, auto done) {
        selector.add(on_ready(when_all({first}), handler(std::move(done))));
      },
      [&](std::size_t id) { check(id != 0 || gate.first.resolve().ok()); });
}

template <Pace How>
void session_arms(int count) {
  auto all =
      make_many<[](std::size_t /*room*/) { return make_session(proto::send<int>()); }>(count);
  drain(
      count, How,
      [&](Selector& selector, std::size_t id, auto done) {
        selector.add(on_recv<int>(all[id].second, handler(std::move(done))));
      },
      [&](std::size_t id) { check(all[id].first.send(1)); });
}

void timer_arms(int count) {
  const auto body = [&] {
    const auto due = fibers::now() + 1s;
    drain(
        count, kAtOnce,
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

void arms_on_one_ticker(int count) {
  const auto body = [&] {
    Ticker ticker = make_ticker(1s).value();
    Selector selector;
    for (int i = 0; i < count; ++i) selector.add(on_recv(ticker, [](auto&& tick) { check(tick); }));
    for (int i = 0; i < count; ++i) check(selector.select());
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

}  // namespace

Jobs selector_jobs() {
  return {
      {"`Selector`: queues", 3'000, receive_arms<kQueue>},
      {"`Selector`: MPMC channels", 3'000, receive_arms<kMpmc>},
      {"`Selector`: rendezvous receives", 3'000, receive_arms<kRendezvous>},
      {"`Selector`: arms on one MPMC channel", 3'000, arms_on_one_channel<kMpmc>},
      {"`Selector`: arms on one rendezvous", 3'000, arms_on_one_channel<kRendezvous>},
      {"`Selector`: sends to bounded queues", 3'000, send_arms<kBoundedQueue>},
      {"`Selector`: sends to bounded MPMC", 3'000, send_arms<kBoundedMpmc>},
      {"`Selector`: rendezvous sends", 3'000, send_arms<kRendezvous>},
      {"`Selector`: promises", 3'000, promise_arms<kAtOnce>},
      {"`Selector`: futures", 3'000, future_arms},
      {"`Selector`: sessions", 3'000, session_arms<kAtOnce>},
      {"`Selector`: timers", 3'000, timer_arms},
      {"`Selector`: tickers", 3'000, ticker_arms},
      {"`Selector`: arms that come and go", 20'000, arms_that_come_and_go, kLinear, kConstant},
      {"`Selector`, one ready at a time: queues", 3'000, receive_arms<kQueue, kInTurn>},
      {"`Selector`, one ready at a time: queues by priority", 3'000,
       receive_arms<kQueue, kInTurnByPriority>},
      {"`Selector`, one ready at a time: MPMC channels", 3'000, receive_arms<kMpmc, kInTurn>},
      {"`Selector`, one ready at a time: rendezvous receives", 3'000,
       receive_arms<kRendezvous, kInTurn>},
      {"`Selector`, one ready at a time: broadcasts", 3'000, receive_arms<kBroadcast, kInTurn>},
      {"`Selector`, one ready at a time: sends to bounded queues", 3'000,
       send_arms<kBoundedQueue, kInTurn>},
      {"`Selector`, one ready at a time: sends to bounded MPMC", 3'000,
       send_arms<kBoundedMpmc, kInTurn>},
      {"`Selector`, one ready at a time: sends to broadcasts", 3'000,
       send_arms<kBroadcast, kInTurn>},
      {"`Selector`, one event at a time: sends to one bounded queue", 3'000,
       pending_sends<kBoundedQueue>},
      {"`Selector`, one event at a time: sends through copies to one bounded MPMC", 3'000,
       pending_sends<kBoundedMpmc>},
      {"`Selector`, one event at a time: receives on one MPMC", 3'000,
       arms_on_one_channel<kMpmc, kInTurn>},
      {"`Selector`, one event at a time: receives on one session", 3'000, arms_on_one_session},
      {"`Selector`, one event at a time: receives on one ticker", 3'000, arms_on_one_ticker},
      {"`Selector` opposite another on each rendezvous", 3'000, selectors_that_face<1>},
      {"`Selector` opposite another on each rendezvous, by priority", 3'000,
       selectors_that_face<1, true>},
      {"`Selector` opposite three others on each rendezvous", 3'000, selectors_that_face<3>},
      {"`Selector` beside three others: receives on MPMC channels", 3'000,
       selectors_that_contend<kMpmc>},
      {"`Selector` beside three others: sends to bounded MPMC", 3'000,
       selectors_that_contend<kBoundedMpmc, true>},
      {"`Selector` beside three others: sends to broadcasts", 3'000,
       selectors_that_contend<kBroadcast, true>},
      {"`Selector`, one ready at a time: both sides of each rendezvous", 3'000,
       both_sides_of_rendezvous},
      {"`Selector`, one ready at a time: two that take turns on queues", 3'000, selectors_in_turn},
      {"`Selector`, one ready at a time: promises", 3'000, promise_arms<kInTurn>},
      {"`Selector`, one ready at a time: sessions", 3'000, session_arms<kInTurn>},
  };
}

}  // namespace parley::bench
