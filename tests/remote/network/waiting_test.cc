// A remote session in each way of waiting.

#include <gtest/gtest.h>

#include <algorithm>
#include <coroutine>
#include <exception>
#include <filesystem>
#include <future>
#include <iterator>
#include <string>
#include <thread>
#include <vector>

#include "parley/channels/selector.h"
#include "parley/fibers/fibers.h"
#include "parley/pool/task.h"
#include "parley/protocols/select.h"
#include "tests/remote/network/ends.h"

namespace parley::test {
namespace {

Protocol doubling() { return proto::send<int>().then(proto::recv<int>()); }

TEST(Waiting, ASelectTakesARemoteMessageOrALocalOne) {
  Offering offering(doubling());
  Ends ends = offering.open(offering.listen());
  auto [tx, local] = make_queue<int>();
  int got = 0;
  const auto keep = [&](absl::StatusOr<int> n) { got = n.value(); };
  ASSERT_OK(tx.send(1));
  EXPECT_EQ(select(kPatience, on_recv<int>(ends.server, keep), on_recv(local, keep)).value(), 1);
  EXPECT_EQ(got, 1);
  const auto sent = [](const absl::Status& status) { EXPECT_OK(status); };
  EXPECT_EQ(select(kPatience, on_send(ends.client, 2, sent), on_recv(local, keep)).value(), 0);
  EXPECT_EQ(select(kPatience, on_recv<int>(ends.server, keep), on_recv(local, keep)).value(), 0);
  EXPECT_EQ(got, 2);
  EXPECT_OK(ends.server.send(4));
  EXPECT_EQ(ends.client.recv<int>(kPatience).value(), 4);
}

TEST(Waiting, OneSelectorAcceptsAndServes) {
  constexpr std::size_t kSessions = 20;
  Offering offering(doubling());
  const remote::Client client = offering.listen();
  const std::jthread asking([&] {
    std::vector<Session> sessions(kSessions);
    for (Session& session : sessions) session = client.connect("it", doubling(), kPatience).value();
    int n = 0;
    for (Session& session : sessions) EXPECT_OK(session.send(++n));
    n = 0;
    for (Session& session : sessions) EXPECT_EQ(session.recv<int>(kPatience).value_or(0), 2 * ++n);
  });
  std::vector<Session> sessions(kSessions + 1);  // By the arms' ids.
  std::size_t accepted = 0;
  std::size_t served = 0;
  Selector selector;
  selector.add(on_recv(offering.sessions, [&](absl::StatusOr<Session> session) {
    const std::size_t id = ++accepted;
    sessions[id] = std::move(session).value();
    selector.add(on_recv<int>(sessions[id], [&, id](absl::StatusOr<int> n) {
      EXPECT_OK(sessions[id].send(2 * n.value()));
      ++served;
      selector.remove(id);
    }));
  }));
  while (served < kSessions) ASSERT_OK(selector.select(kPatience));
}

// Both ends are on one thread, so a call that held the thread would run out of time.
TEST(Waiting, FibersTalkOnOneThread) {
  Offering offering(upload());
  const remote::Client client = offering.listen();
  const auto serve = [&] {
    Session session = offering.sessions.recv(kPatience).value();
    EXPECT_EQ(drain(session, 100'000), "300 and the end");
  };
  const auto ask = [&] {
    Session session = client.connect("it", upload(), kPatience).value();
    for (std::size_t n = 0; n < 300; ++n) {
      ASSERT_OK(session.choose_with("more", numbered(n, 100'000), kPatience));
    }
    EXPECT_OK(session.choose("done", kPatience));
  };
  EXPECT_OK(fibers::run([&] { return fibers::both(serve, ask); }));
}

Task<absl::Status> double_one(SharedReceiver<Session> sessions) {
  absl::StatusOr<Session> session = co_await async_recv(sessions);
  if (!session.ok()) co_return session.status();
  const absl::StatusOr<int> n = co_await async_recv<int>(*session);
  if (!n.ok()) co_return n.status();
  const int twice = 2 * *n;
  co_return co_await async_send(*session, twice);
}

Task<int> ask_to_double(remote::Client client, int n) {
  const Protocol protocol = doubling();
  const absl::StatusOr<Session> refused = co_await remote::async_connect(client, "that", protocol);
  EXPECT_TRUE(cancelled_by(refused, absl::StatusCode::kNotFound));
  absl::StatusOr<Session> session = co_await remote::async_connect(client, "it", protocol);
  const absl::Status sent = co_await async_send(session.value(), n);
  EXPECT_OK(sent);
  const absl::StatusOr<int> twice = co_await async_recv<int>(*session);
  co_return twice.value();
}

Task<int> double_and_ask(Offering& offering, int n) {
  Task<absl::Status> serving = double_one(offering.sessions);
  Task<int> asking = ask_to_double(offering.listen(), n);
  const auto [served, twice] = co_await when_all(std::move(serving), std::move(asking));
  EXPECT_OK(served);
  co_return twice;
}

TEST(Waiting, TasksTalkOnOneThreadOrOnAPool) {
  Offering offering(doubling());
  EXPECT_EQ(sync_wait(double_and_ask(offering, 21), kPatience).value(), 42);
  Pool pool = make_pool().value();
  EXPECT_EQ(pool.async(double_and_ask(offering, 4)).get(kPatience).value(), 8);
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

// It goes on inside gRPC's callbacks, where it dials again and ends its client.
Detached ask_inline(std::string address, int attempts, std::promise<absl::Status> outcome) {
  absl::Status status;
  {
    const remote::Client client = remote::make_client(address).value();
    const Protocol protocol = upload().dual();
    for (int n = 0; n < attempts; ++n) {
      absl::StatusOr<Session> session =
          co_await remote::async_connect(InlineExecutor(), client, "download", protocol);
      status = session.status();
      if (!status.ok()) continue;
      const absl::StatusOr<std::string> label = co_await async_offer(InlineExecutor(), *session);
      status = label.status();
    }
  }
  outcome.set_value(status);
}

std::future<absl::Status> start_asking(const std::string& address, int attempts) {
  std::promise<absl::Status> outcome;
  std::future<absl::Status> future = outcome.get_future();
  ask_inline(address, attempts, std::move(outcome));
  return future;
}

TEST(Waiting, AnInlineCoroutineMayOwnItsClient) {
  Child child;
  std::future<absl::Status> asked = start_asking(child.ask("listen 127.0.0.1:0"), 1);
  EXPECT_EQ(child.ask("accept download"), "OK");
  EXPECT_EQ(child.ask("finish"), "OK");
  ASSERT_EQ(asked.wait_for(kPatience), std::future_status::ready);
  EXPECT_OK(asked.get());
}

TEST(Waiting, AnInlineCoroutineMayBeRefusedAgainAndAgain) {
  const HeldPort port;
  std::future<absl::Status> asked = start_asking(port.address(), 20);
  ASSERT_EQ(asked.wait_for(kPatience), std::future_status::ready);
  EXPECT_TRUE(cancelled_by(asked.get(), absl::StatusCode::kUnavailable));
}

std::ptrdiff_t threads_now() {
  return std::distance(std::filesystem::directory_iterator("/proc/self/task"), {});
}

TEST(Waiting, AThousandOpenSessionsTakeNoThreadEach) {
  Offering offering;
  const remote::Client client = offering.listen();
  std::vector<Ends> all;
  all.push_back(offering.open(client));
  const std::ptrdiff_t before = threads_now();
  while (all.size() < 1000) all.push_back(offering.open(client));
  for (Ends& ends : all) ASSERT_TRUE(echoes(ends));
  // gRPC's own pools grow to a few threads for each core.
  EXPECT_LT(threads_now() - before, std::min(500U, 16 + 4 * std::thread::hardware_concurrency()));
}

}  // namespace
}  // namespace parley::test
