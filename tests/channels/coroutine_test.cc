// Coroutines on Asio's io_context, and the depth of the stack. Built without optimisation,
// where no tail call hides a recursion.

#include <asio/executor_work_guard.hpp>
#include <asio/io_context.hpp>
#include <asio/post.hpp>
#include <deque>
#include <memory>
#include <ranges>
#include <thread>

#include "parley/channels/async.h"
#include "parley/channels/shared_channel.h"
#include "tests/channels/task.h"
#include "tests/support/outcomes.h"

// In a joined file, g++ takes this for a header, whose coroutines should keep no lambdas.
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wsubobject-linkage"
#endif

namespace parley::test {
namespace {

using namespace std::chrono_literals;

// It keeps run() going for as long as a coroutine holds it.
struct AsioExecutor {
  explicit AsioExecutor(asio::io_context& io) : work(io.get_executor()) {}
  void execute(Job job) const { asio::post(work.get_executor(), std::move(job)); }

  asio::executor_work_guard<asio::io_context::executor_type> work;
};

template <Executor E>
Task relay(E executor, Receiver<int> in, Sender<int> out) {
  const E own = std::move(executor);
  for (;;) {
    const absl::StatusOr<int> n = co_await async_recv(own, in);
    if (!n.ok()) break;
    const absl::Status sent = co_await async_send(own, out, *n + 1);
    EXPECT_OK(sent);
  }
  out.close();
}

template <Executor E>
Receiver<int> chain(std::deque<Task>& tasks, int length, const E& executor, Receiver<int> last) {
  for (int i = 0; i < length; ++i) {
    auto [tx, rx] = make_bounded_queue<int>(1).value();
    tasks.push_back(relay(executor, std::exchange(last, std::move(rx)), std::move(tx)));
  }
  return last;
}

TEST(Asio, CoroutinesOnTwoThreadsRelayBetweenPlainThreads) {
  asio::io_context io;
  std::deque<Task> tasks;
  auto source = make_bounded_queue<int>(2).value();
  Receiver<int> last = chain(tasks, 4, AsioExecutor(io), std::move(source.second));
  const std::jthread first([&] { io.run(); });
  const std::jthread second([&] { io.run(); });
  const std::jthread sender([&] {
    for (int i = 0; i < 2000; ++i) ASSERT_OK(source.first.send(i));
    source.first.close();
  });
  int expected = 4;
  for (const int n : last) ASSERT_EQ(n, expected++);
  EXPECT_EQ(expected, 2004);
}

Task serve(AsioExecutor executor, MpscReceiver<int> requests, Promise<void> shutdown,
           std::vector<std::string>& log) {
  const AsioExecutor own = std::move(executor);
  for (bool running = true; running;) {
    auto selecting = async_select_by_priority(
        own, on_recv(requests, [&](absl::StatusOr<int> n) { log.push_back(std::to_string(*n)); }),
        on_ready(shutdown, [&](const absl::Status&) { running = false; }),
        on_timer(1ms, [&] { log.emplace_back("tick"); }).when(log.empty()));
    const absl::StatusOr<std::size_t> arm = co_await selecting;
    EXPECT_TRUE(arm.ok() && own.work.get_executor().running_in_this_thread());
  }
  const absl::Status resolved = co_await async_get(own, shutdown);
  EXPECT_OK(resolved);
}

TEST(Asio, ASelectResumesInTheContext) {
  asio::io_context io;
  auto [tx, rx] = make_mpsc<int>();
  auto [stop, shutdown] = make_promise<void>();
  std::vector<std::string> log;
  std::optional<Task> task;
  asio::post(io, [&, requests = &rx, promise = shutdown] {
    task.emplace(serve(AsioExecutor(io), std::move(*requests), promise, log));
  });
  while (log.empty()) io.run_one();
  ASSERT_TRUE(tx.send(1).ok() && tx.send(2).ok() && stop.resolve().ok());
  io.run();
  EXPECT_TRUE(task->done());
  EXPECT_EQ(log, (std::vector<std::string>{"tick", "1", "2"}));
}

TEST(Asio, TheContextMayBeDestroyedWithAResumptionInIt) {
  auto [tx, rx] = make_queue<int>();
  auto [out, result] = make_queue<int>();
  {
    asio::io_context io;
    const Task task = relay(AsioExecutor(io), std::move(rx), std::move(out));
    ASSERT_OK(tx.send(1));
  }
  EXPECT_CODE(result.recv(), kCancelled);
}

TEST(Stack, StaysBoundedOverAwaitsThatAreReadyAtOnce) {
  auto [tx, rx] = make_queue<int>();
  auto [out, result] = make_queue<int>();
  for (int i = 0; i < 100'000; ++i) ASSERT_OK(tx.send(i));
  tx.close();
  EXPECT_TRUE(relay(InlineExecutor(), std::move(rx), std::move(out)).done());
  EXPECT_EQ(result.size(), 100'000U);
}

TEST(Stack, StaysBoundedWhenCoroutinesWakeEachOtherInAChain) {
  std::deque<Task> tasks;
  auto [tx, rx] = make_queue<int>();
  Receiver<int> last = chain(tasks, 100'000, InlineExecutor(), std::move(rx));
  ASSERT_OK(tx.send(0));
  EXPECT_EQ(last.try_recv().value(), 100'000);
  tx.close();
  EXPECT_OK(last.status());
}

Task wait_in(Receiver<int>& rx) { static_cast<void>(co_await async_recv(InlineExecutor(), rx)); }

TEST(CoroutineDeathTest, EndingAHandleThatIsAwaitedIsNamed) {
  auto ends = make_queue<int>();
  const Task task = wait_in(ends.second);
  EXPECT_DEATH(ends.second.cancel(), "while a call waited in it");
  EXPECT_DEATH(Receiver<int>(std::move(ends.second)), "while a call waited in it");
}

template <typename In, typename Out>
Task destroy_sender(In& rx, std::unique_ptr<Out>& tx) {
  static_cast<void>(co_await async_recv(InlineExecutor(), rx));
  tx.reset();
}

TEST(Batch, OfAViewEndsWhenACoroutineDestroysItsSender) {
  const auto check = [](auto ends) {
    auto tx = std::make_unique<decltype(ends.first)>(std::move(ends.first));
    const Task task = destroy_sender(ends.second, tx);
    std::size_t sent = 0;
    EXPECT_CODE(tx->send_batch(std::views::iota(0), {}, &sent), kFailedPrecondition);
    EXPECT_EQ(sent, 1U);
  };
  check(make_queue<int>());
  check(make_bounded_queue<int>(4).value());
  check(make_channel<int>());
  check(make_mpmc<int>());
}

}  // namespace
}  // namespace parley::test
