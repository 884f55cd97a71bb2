// Written against release 1.0: a chat on fibers, sessions, a coroutine and the structures.
#include <poll.h>

#include <chrono>
#include <coroutine>
#include <cstddef>
#include <exception>
#include <iostream>
#include <source_location>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/channels/async.h"
#include "parley/channels/pollable.h"
#include "parley/channels/selector.h"
#include "parley/channels/shared_channel.h"
#include "parley/fibers/fibers.h"
#include "parley/persistent/array.h"
#include "parley/persistent/queue.h"
#include "parley/protocols/session.h"
#include "parley/queues/list_queue.h"
#include "parley/queues/mpmc_queue.h"
#include "parley/queues/spsc_queue.h"
#include "parley/queues/stack.h"
#include "parley/queues/work_stealing_deque.h"

namespace {

namespace fibers = parley::fibers;
namespace proto = parley::proto;
using namespace std::chrono_literals;

int failures = 0;

void check(bool ok, std::source_location where = std::source_location::current()) {
  if (ok) return;
  ++failures;
  std::cerr << where.file_name() << ':' << where.line() << ": wrong result\n";
}

// As a guest sees it: say any number of lines, then leave and learn how many were heard.
parley::Protocol chat_protocol() {
  return proto::rec([](const parley::Protocol& again) {
    const auto has_text = [](const std::string& line) { return !line.empty(); };
    return proto::choose({
        {"say", proto::send<std::string>("line").where("not empty", has_text).then(again)},
        {"leave", proto::recv<int>("heard").then(proto::end())},
    });
  });
}

absl::Status host(parley::Session session, parley::Sender<std::string> room) {
  int heard = 0;
  const auto relay = [&] {
    ++heard;
    return room.send(session.recv<std::string>().value());
  };
  absl::Status status;
  while (status.ok() && !session.finished()) {
    status = session.dispatch({
        {"say", relay},
        {"leave", [&] { return session.send(heard); }},
    });
  }
  room.close();
  return status;
}

absl::Status guest(parley::Session session, const std::string& name, std::chrono::minutes pause) {
  absl::Status status;
  for (int i = 0; i < 2; ++i) {
    status.Update(fibers::sleep(pause));
    status.Update(session.choose("say"));
    status.Update(session.send(name + std::to_string(i)));
  }
  status.Update(session.choose("leave"));
  check(session.recv<int>().value() == 2);
  return status;
}

void chat(fibers::Scope& scope) {
  std::vector<parley::Receiver<std::string>> rooms;
  const auto join = [&](auto ends, const std::string& name, std::chrono::minutes pause) {
    auto [tx, rx] = parley::make_queue<std::string>();
    rooms.push_back(std::move(rx));
    check(scope
              .fork([end = std::move(ends.second), room = std::move(tx)]() mutable {
                return host(std::move(end), std::move(room));
              })
              .ok());
    check(scope
              .fork([end = std::move(ends.first), name, pause]() mutable {
                return guest(std::move(end), name, pause);
              })
              .ok());
  };
  join(parley::make_session(chat_protocol()), "ann", 2min);
  join(parley::make_bounded_session(chat_protocol(), 1).value(), "bob", 3min);

  parley::PersistentQueue<std::string> log;
  parley::Selector selector;
  for (std::size_t id = 0; id < rooms.size(); ++id) {
    selector.add(parley::on_recv(rooms[id], [&, id](absl::StatusOr<std::string> line) {
      if (line.ok()) log = log.push(*line);
      if (!line.ok()) selector.remove(id);
    }));
  }
  while (!selector.empty()) check(selector.select().ok());
  std::string text;
  for (const std::string& line : log) text += line + ' ';
  check(text == "ann0 bob0 ann1 bob1 ");
}

void race(fibers::Scope& scope) {
  const auto start = fibers::now();
  check(absl::IsDeadlineExceeded(fibers::scope([] { return fibers::sleep(2h); }, 1h)));
  check(fibers::now() - start == 1h);

  const auto after = [](std::chrono::seconds pause, int value) {
    return [=]() -> absl::StatusOr<int> {
      if (absl::Status slept = fibers::sleep(pause); !slept.ok()) return slept;
      return value;
    };
  };
  check(fibers::first(after(9s, 1), after(5s, 2)).value() == std::vector{2});
  check(scope.fork_promise(after(1s, 3)).get().value() == 3);

  auto ends = parley::make_rendezvous<int>();
  check(absl::IsUnavailable(ends.first.try_send(1)));
  check(fibers::both([&] { return ends.first.send(4); },
                     [&] { check(ends.second.recv().value() == 4); })
            .ok());
}

void break_protocol() {
  parley::set_logger(nullptr);
  auto [client, server] = parley::make_session(chat_protocol());
  check(client.choose("say").ok());
  check(absl::IsFailedPrecondition(client.send(std::string())));
  check(server.offer().ok());
  check(absl::IsCancelled(server.recv<std::string>().status()));
}

struct Detached {
  struct promise_type {  // NOLINT(readability-identifier-naming)
    Detached get_return_object() { return {}; }
    std::suspend_never initial_suspend() { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::terminate(); }
  };
};

Detached double_all(parley::Receiver<int> in, parley::Sender<int> out) {
  for (;;) {
    const absl::StatusOr<int> n = co_await parley::async_recv(parley::InlineExecutor(), in);
    if (!n.ok()) break;
    const absl::Status sent = co_await parley::async_send(parley::InlineExecutor(), out, 2 * *n);
    check(sent.ok());
  }
  out.close();
}

void poll_a_coroutine() {
  auto [tx, in] = parley::make_queue<int>();
  auto [out, rx] = parley::make_queue<int>();
  parley::Pollable<parley::Receiver<int>> events = parley::make_pollable(std::move(rx)).value();
  double_all(std::move(in), std::move(out));
  check(absl::IsUnavailable(events.try_recv().status()));
  pollfd watched = {.fd = events.fd(), .events = POLLIN, .revents = 0};
  check(poll(&watched, 1, 0) == 0);
  check(tx.send(21).ok());
  check(poll(&watched, 1, 0) == 1);
  check(events.try_recv().value() == 42);
  tx.close();
  check(absl::IsOutOfRange(events.try_recv().status()));
}

void use_structures() {
  parley::MpmcQueue<int> queue;
  parley::Stack<int> stack;
  const auto bounded = parley::BoundedQueue<int>::create(1).value();
  auto [owner, thief] = parley::WorkStealingDeque<int>::create();
  for (int n : {1, 2}) {
    queue.push(n);
    stack.push(n);
    owner.push(n);
    check(bounded->try_push(n) == (n == 1));
  }
  check(queue.try_pop() == 1 && stack.try_pop() == 2 && bounded->try_pop() == 1);
  check(thief.try_steal() == 1 && owner.try_pop() == 2 && owner.empty());

  const auto blank = parley::PersistentArray<int>::create(4, 0).value();
  const auto marked = blank.set(2, 9).value();
  check(blank.get(2).value() == 0 && marked.get(2).value() == 9);
}

}  // namespace

int main() {
  check(fibers::run(chat, {.virtual_clock = true}).ok());
  check(fibers::run(race, {.virtual_clock = true}).ok());
  break_protocol();
  poll_a_coroutine();
  use_structures();
  return failures == 0 ? 0 : 1;
}
