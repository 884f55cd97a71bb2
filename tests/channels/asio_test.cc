// Completion tokens, on standalone Asio.

#include <asio/bind_cancellation_slot.hpp>
#include <asio/bind_executor.hpp>
#include <asio/co_spawn.hpp>
#include <asio/experimental/awaitable_operators.hpp>
#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>
#include <asio/steady_timer.hpp>
#include <asio/strand.hpp>
#include <asio/use_future.hpp>
#include <deque>
#include <memory>
#include <random>
#include <thread>

#include "parley/channels/shared_channel.h"
#include "parley/pool/asio.h"
#include "parley/protocols/asio.h"
#include "parley/protocols/select.h"
#include "tests/support/outcomes.h"

namespace parley::test {
namespace {

using namespace std::chrono_literals;
using asio::use_awaitable;
using Number = std::unique_ptr<int>;

template <typename Last>
concept IsTakenForAToken =
    requires(Receiver<int>& rx, Last last) { with_standalone_asio::async_recv(rx, last); };
static_assert(IsTakenForAToken<asio::use_awaitable_t<>> && !IsTakenForAToken<Wait> &&
              !IsTakenForAToken<std::chrono::seconds> && !IsTakenForAToken<std::stop_token> &&
              !IsTakenForAToken<absl::Duration>);

// One type of handler for most tests, which spares instantiations. It is move-only.
struct Note {
  using executor_type = asio::io_context::executor_type;   // NOLINT(*-identifier-naming)
  using cancellation_slot_type = asio::cancellation_slot;  // NOLINT(*-identifier-naming)
  executor_type get_executor() const { return executor; }
  cancellation_slot_type get_cancellation_slot() const { return slot; }

  void operator()(const absl::Status& status) {
    EXPECT_TRUE(executor.running_in_this_thread());
    *log += status.ok() ? "OK " : absl::StatusCodeToString(status.code()) + " ";
  }
  void operator()(absl::StatusOr<int> n) {
    n.ok() ? void(*log += std::to_string(*n) + " ") : (*this)(n.status());
  }

  executor_type executor;
  cancellation_slot_type slot;
  std::string* log;
  std::unique_ptr<std::shared_ptr<void>> owned;
};

class Tokens : public testing::Test {
 protected:
  Note note(std::shared_ptr<void> owned = nullptr) {
    return {io->get_executor(), signal.slot(), &log,
            std::make_unique<std::shared_ptr<void>>(std::move(owned))};
  }
  std::string poll() {
    io->restart();
    io->poll();
    return std::exchange(log, "");
  }
  std::string run() {
    io->restart();
    io->run();
    return std::exchange(log, "");
  }
  void cancel() { signal.emit(asio::cancellation_type::total); }

  template <typename Executor>
  static void spawn(const Executor& executor, asio::awaitable<void> coroutine) {
    asio::co_spawn(asio::any_io_executor(executor), std::move(coroutine), &rethrow);
  }
  void spawn(asio::awaitable<void> coroutine) { spawn(io->get_executor(), std::move(coroutine)); }

  asio::cancellation_signal signal;
  std::string log;
  std::optional<asio::io_context> io{std::in_place};

 private:
  static void rethrow(const std::exception_ptr& exception) {
    if (exception) std::rethrow_exception(exception);
  }
};

TEST_F(Tokens, NothingHappensInsideTheCallAndRunWaitsForTheRest) {
  auto ends = make_queue<int>();
  async_send(ends.first, 1, note());
  EXPECT_EQ(ends.second.size(), 0U);
  async_recv(ends.second, note());
  EXPECT_EQ(log, "");
  EXPECT_EQ(run(), "OK 1 ");

  async_recv(ends.second, note());
  EXPECT_EQ(poll(), "");
  EXPECT_FALSE(io->stopped());
  const std::jthread sender([&] { EXPECT_OK(ends.first.send(2)); });
  EXPECT_EQ(run(), "2 ");
  cancel();  // The slot outlives the operation, and the context.
  io.reset();
  cancel();
}

TEST_F(Tokens, AWaitLimitsItAndWhatIsReadyBeatsThat) {
  auto ends = make_queue<int>();
  async_recv(ends.second, 1ms, note());
  EXPECT_EQ(run(), "DEADLINE_EXCEEDED ");
  std::stop_source stop;
  async_recv(ends.second, {1h, stop.get_token()}, note());
  EXPECT_EQ(poll(), "");
  stop.request_stop();
  EXPECT_EQ(run(), "ABORTED ");
  ASSERT_OK(ends.first.send(1));
  async_recv(ends.second, stop.get_token(), note());
  EXPECT_EQ(run(), "1 ");
  ends.first.close();
  async_recv(ends.second, note());
  EXPECT_EQ(run(), "OUT_OF_RANGE ");

  auto promise = make_promise<int>();
  async_get(promise.second, note());
  EXPECT_EQ(poll(), "");
  ASSERT_OK(promise.first.resolve(3));
  EXPECT_EQ(run(), "3 ");
}

// The model: a receive happens when the context runs, unless it has been cancelled by then.
TEST_F(Tokens, ACancelledReceiveTakesNothingInAnyOrderOfEvents) {
  std::mt19937 random(6);
  const auto check = [&](auto ends) {
    std::deque<int> queued;
    bool pending = false;
    bool cancelled = false;
    for (int step = 0; step < 2000; ++step) {
      const auto event = random() % 5;
      if (event == 0 && ends.first.try_send(step).ok()) queued.push_back(step);
      if (event == 1 && !std::exchange(pending, true)) async_recv(ends.second, note());
      if (event == 2 && pending) {
        cancelled = true;
        cancel();
      }
      if (event < 3) continue;
      std::string expected;
      if (pending && (cancelled || !queued.empty())) {
        expected = cancelled ? "ABORTED " : std::to_string(queued.front()) + " ";
        if (!cancelled) queued.pop_front();
        pending = cancelled = false;
      }
      ASSERT_EQ(poll(), expected);
    }
    io.emplace();
    for (const int n : queued) EXPECT_EQ(ends.second.try_recv().value(), n);
  };
  check(make_queue<int>());
  check(make_mpmc<int>());
  check(make_bounded_mpmc<int>(1).value());
  check(make_rendezvous<int>());
}

TEST_F(Tokens, ACancelledSendLeavesItsVariableAndAnAcceptedOneSaysSo) {
  const auto ends = make_rendezvous<Number>();
  Number number = std::make_unique<int>(1);
  async_send_from(ends.first, number, note());
  EXPECT_EQ(poll(), "");
  cancel();
  EXPECT_CODE(ends.second.try_recv(), kUnavailable);
  EXPECT_EQ(run(), "ABORTED ");
  async_send_from(ends.first, number, 1ms, note());
  EXPECT_EQ(run(), "DEADLINE_EXCEEDED ");

  async_send_from(ends.first, number, note());
  EXPECT_EQ(poll(), "");
  EXPECT_EQ(*ends.second.try_recv().value(), 1);
  cancel();
  EXPECT_EQ(run(), "OK ");
  EXPECT_EQ(number, nullptr);
}

TEST_F(Tokens, AnotherReceiverIsWokenForWhatACancelledOneLeaves) {
  for (const auto& ends : {make_mpmc<int>(), make_rendezvous<int>()}) {
    async_recv(ends.second, note());
    Note other = note();
    other.slot = {};
    async_recv(ends.second, std::move(other));
    EXPECT_EQ(poll(), "");
    ASSERT_OK(ends.first.try_send(1));
    cancel();
    EXPECT_EQ(run(), "ABORTED 1 ");
  }
}

asio::awaitable<void> hold(SharedReceiver<int> rx, Sender<int> /*tx*/) {
  static_cast<void>(co_await async_recv(rx, 1h, use_awaitable));
  ADD_FAILURE();
}

// Before the first attempt, while it waits, and once it has been handed a message.
TEST_F(Tokens, DestroyingTheContextDestroysTheHandlersAndTakesNoMessage) {
  for (int stage = 0; stage < 3; ++stage) {
    const auto ends = make_rendezvous<int>();
    auto witness = make_queue<int>();
    auto owned = std::make_shared<SharedReceiver<int>>(ends.second);
    const std::weak_ptr<void> watch = owned;
    spawn(asio::make_strand(*io), hold(ends.second, std::move(witness.first)));
    async_recv(*owned, note());
    async_recv(witness.second, note(std::move(owned)));
    if (stage > 0) {
      EXPECT_EQ(poll(), "");
    }
    if (stage > 1) {
      ASSERT_TRUE(ends.first.try_send(1).ok() && ends.first.try_send(1).ok());
    }
    io.emplace();
    EXPECT_TRUE(watch.expired());
    EXPECT_CODE(witness.second.try_recv(), kCancelled);
    for (int i = 0; i < 2; ++i) EXPECT_EQ(ends.second.try_recv().ok(), stage > 1);
    EXPECT_EQ(log, "");
  }
}

TEST_F(Tokens, TheContextMayGoWhileAnotherThreadSends) {
  for (int round = 0; round < 100; ++round) {
    const auto ends = make_mpmc<int>();
    async_recv(ends.second, note());
    EXPECT_EQ(poll(), "");
    std::thread sender([&] { EXPECT_OK(ends.first.send(1)); });
    if (round % 2 == 0) {
      EXPECT_EQ(run(), "1 ");
    }
    io.emplace();
    sender.join();
    EXPECT_EQ(ends.second.try_recv().ok(), round % 2 == 1);
  }
}

// Each timer is due at once, so that it often ties with a message.
asio::awaitable<void> race(SharedReceiver<int> rx, std::vector<int>& received) {
  using asio::experimental::awaitable_operators::operator||;
  asio::steady_timer timer(co_await asio::this_coro::executor);
  for (;;) {
    timer.expires_after(0s);
    const auto winner = co_await (async_recv(rx, use_awaitable) || timer.async_wait(use_awaitable));
    if (winner.index() == 1) continue;
    if (!std::get<0>(winner).ok()) break;
    received.push_back(*std::get<0>(winner));
  }
}

TEST_F(Tokens, AReceiveThatLosesToATimerLosesNoMessage) {
  for (const std::size_t capacity : {0U, 2U}) {
    constexpr int kCount = 300;
    auto ends = make_bounded_mpmc<int>(capacity).value();
    std::vector<int> received[2];
    io.emplace();
    for (auto& part : received) spawn(asio::make_strand(*io), race(ends.second, part));
    {
      const std::jthread first([&] { io->run(); });
      const std::jthread second([&] { io->run(); });
      for (int i = 0; i < kCount; ++i) ASSERT_OK(ends.first.send(i));
      ends.first.close();
    }
    EXPECT_EQ(received[0].size() + received[1].size(), std::size_t{kCount});
  }
}

asio::awaitable<void> converse(Session session) {
  const absl::Status chosen = co_await async_choose(session, std::string("greet"), use_awaitable);
  const absl::Status named = co_await async_send(session, "Ada", use_awaitable);
  const absl::Status over = co_await async_send<void>(session, use_awaitable);
  const absl::StatusOr<std::string> label = co_await async_offer(session, use_awaitable);
  EXPECT_TRUE(chosen.ok() && named.ok() && over.ok() && session.finished());
  EXPECT_EQ(label.value(), "bye");
}

TEST_F(Tokens, TakeEveryStepOfASession) {
  const Protocol rest = proto::send<void>().then(proto::offer({{"bye", proto::end()}}));
  auto ends =
      make_bounded_session(proto::choose({{"greet", proto::send<std::string>().then(rest)}}), 1)
          .value();
  spawn(converse(std::move(ends.first)));
  EXPECT_EQ(poll(), "");
  EXPECT_EQ(ends.second.try_offer().value(), "greet");
  EXPECT_EQ(poll(), "");
  EXPECT_EQ(ends.second.try_recv<std::string>().value(), "Ada");
  async_recv<void>(ends.second, note());
  EXPECT_EQ(poll(), "OK ");
  ASSERT_OK(ends.second.choose("bye"));
  EXPECT_EQ(run(), "");
}

TEST_F(Tokens, ACancelledStepIsStillToBeTakenAndAWrongOneIsAViolation) {
  auto ends = make_session(proto::send<int>().then(proto::send<int>()));
  async_send(ends.first, 1, note());
  EXPECT_EQ(run(), "OK ");
  async_recv<int>(ends.second, note());
  cancel();
  EXPECT_EQ(run(), "ABORTED ");
  async_recv<int>(ends.second, note());
  EXPECT_EQ(run(), "1 ");
  const absl::Status wrong = async_recv<int>(ends.first, asio::use_future).get().status();
  EXPECT_TRUE(is_violation(wrong) && says(wrong, "asio_test.cc"));
}

TEST_F(Tokens, WhatACallThrowsLeavesRunAndTheCallHasNoEffect) {
  const auto check = [](int n) { return n > 0 ? true : throw std::range_error("n"); };
  auto ends = make_session(proto::send<int>().where("n > 0", check));
  async_send(ends.first, 0, note());
  EXPECT_THROW(run(), std::range_error);
  async_send(ends.first, 1, note());
  EXPECT_EQ(run(), "OK ");
}

using TokensDeathTest = Tokens;

TEST_F(TokensDeathTest, EndingTheHandleBeforeTheFirstAttemptIsNamed) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  auto ends = make_queue<int>();
  async_recv(ends.second, note());
  EXPECT_DEATH(ends.second.cancel(), "while a call waited in it");
  io.reset();
}

// An echo server, in which the bytes of each connection pass through a thread and back.

using asio::ip::tcp;
using Bytes = std::string;

asio::awaitable<void> read_into(std::shared_ptr<tcp::socket> socket, Sender<Bytes> tx) {
  for (Bytes buffer(100, ' ');;) {
    const std::size_t size = co_await socket->async_read_some(asio::buffer(buffer), use_awaitable);
    const bool is_last = buffer[size - 1] == '$';
    buffer.resize(size);
    auto sending = async_send(tx, buffer.c_str(), use_awaitable);
    buffer.assign(100, '?');  // The operation has its own copy, though it has not begun.
    const absl::Status sent = co_await std::move(sending);
    if (!sent.ok() || is_last) break;
  }
  tx.close();
}

asio::awaitable<void> write_from(std::shared_ptr<tcp::socket> socket, Receiver<Bytes> rx) {
  for (;;) {
    absl::StatusOr<Bytes> bytes = co_await async_recv(rx, use_awaitable);
    if (!bytes.ok()) break;
    while (!bytes->empty()) {
      const std::size_t size =
          co_await socket->async_write_some(asio::buffer(*bytes), use_awaitable);
      bytes->erase(0, size);
    }
  }
}

TEST_F(Tokens, ServeAnEchoOverLoopback) {
  tcp::acceptor acceptor(*io, {asio::ip::address_v4::loopback(), 0});
  std::deque<std::jthread> threads;
  for (char letter = 'a'; letter < 'd'; ++letter) {
    threads.emplace_back([letter, server = acceptor.local_endpoint()] {
      asio::io_context own;
      tcp::socket socket(own);
      socket.connect(server);
      Bytes text;
      for (int i = 0; i < 1000; ++i) text += letter + std::to_string(i);
      text += '$';
      for (std::size_t at = 0; at < text.size();) at += socket.write_some(asio::buffer(text) + at);
      Bytes echo(text.size(), ' ');
      for (std::size_t at = 0; at < echo.size();) at += socket.read_some(asio::buffer(echo) + at);
      EXPECT_EQ(echo, text);
    });
    const auto socket = std::make_shared<tcp::socket>(acceptor.accept());
    auto in = make_bounded_queue<Bytes>(1).value();
    auto out = make_bounded_queue<Bytes>(1).value();
    threads.emplace_back([rx = std::move(in.second), tx = std::move(out.first)]() mutable {
      for (Bytes& bytes : rx) EXPECT_OK(tx.send(std::move(bytes)));
      tx.close();
    });
    spawn(read_into(socket, std::move(in.first)));
    spawn(write_from(socket, std::move(out.second)));
  }
  io->run();
}

TEST_F(Tokens, AwaitAFutureAndOwnAnArray) {
  Pool pool = make_pool({.workers = 1}).value();
  async_get(pool.async([] { return 7; }), note());
  io->run();
  auto [client, server] = make_session(proto::send<std::string>());
  char text[] = "first";
  async_send(client, text, note());
  text[0] = 'w';
  io->restart();
  io->run();
  EXPECT_EQ(log, "7 OK ");
  EXPECT_EQ(server.recv<std::string>().value(), "first");
}

}  // namespace
}  // namespace parley::test
