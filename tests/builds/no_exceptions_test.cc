// The whole library, and a user of it, compiled with -fno-exceptions.

#include <pthread.h>

#include <algorithm>
#include <thread>
#include <vector>

#include "parley/channels/channel.h"
#include "parley/fibers/fibers.h"
#include "parley/pool/task_group.h"
#include "parley/protocols/session.h"
#include "parley/queues/droppable.h"
#include "parley/queues/mpmc_queue.h"
#include "parley/queues/stack.h"
#include "parley/sort/merge_sort.h"
#include "tests/support/outcomes.h"

namespace parley {
namespace {

TEST(NoExceptions, Channels) {
  auto [a, b] = make_channel<int, Droppable<int>>();
  int dropped = 0;
  ASSERT_OK(a.send_batch(std::vector{1, 2}));
  ASSERT_OK(b.send(Droppable(7, [&](int id) { dropped = id; })));
  a.cancel(absl::InternalError("why"));
  int sum = 0;
  for (const int n : b) sum += n;
  EXPECT_EQ(sum, 3);
  EXPECT_EQ(dropped, 7);
  EXPECT_EQ(cancel_reason(b.status()), absl::InternalError("why"));
}

TEST(NoExceptions, Sessions) {
  set_logger(nullptr);
  auto [a, b] = make_session(proto::send<int>().then([](int) { return proto::end(); }));
  ASSERT_OK(a.send(1));
  EXPECT_EQ(b.recv<int>().value(), 1);
  EXPECT_CODE(b.send(2), kFailedPrecondition);
}

TEST(NoExceptionsDeathTest, AThreadThatExitsInAFiberIsNamed) {
  const auto schedule = [] { fibers::run([] { pthread_exit(nullptr); }).IgnoreError(); };
  EXPECT_DEATH(std::thread(schedule).join(), "a thread ended inside fibers::run");
}

TEST(NoExceptions, Structures) {
  Stack<int> stack;
  MpmcQueue<int> queue;
  stack.push_all(std::vector{1, 2});
  for (const int n : stack.pop_all()) queue.push(n);
  EXPECT_EQ(queue.try_pop(), 2);
}

Task<absl::Status> nap() { co_return co_await async_sleep(std::chrono::microseconds(1)); }

TEST(NoExceptions, Tasks) {
  Pool pool = make_pool({.workers = 1}).value();
  TaskGroup group(pool);
  group.spawn(nap());
  EXPECT_OK(sync_wait(group.async_wait()));
}

TEST(NoExceptions, Sort) {
  std::vector<int> values(100'000);
  for (std::size_t i = 0; i < values.size(); ++i) values[i] = static_cast<int>(i * 7919 % 1000);
  EXPECT_OK(merge_sort(values, [](int a, int b) { return a < b; }, {.threads = 2}));
  EXPECT_TRUE(std::ranges::is_sorted(values));
}

}  // namespace
}  // namespace parley
