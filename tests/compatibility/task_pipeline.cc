// Squares numbers in an ordered pipeline, between coroutine tasks of a group.

#include <chrono>
#include <stop_token>
#include <utility>
#include <vector>

#include "parley/pool/map_ordered.h"
#include "parley/pool/task.h"
#include "parley/pool/task_group.h"
#include "parley/protocols/select.h"

using namespace std::chrono_literals;

namespace {

struct Total {
  int sum = 0;
};

parley::Task<absl::Status> produce(parley::Sender<int> out) {
  absl::Status status;
  for (int n = 1; n <= 10; ++n) status.Update(co_await parley::async_send(out, n, 1h));
  out.close();
  co_return status;
}

parley::Task<Total> add_up(parley::Receiver<int> in) {
  for (Total total;;) {
    const absl::StatusOr<int> n = co_await parley::async_recv(in);
    if (!n.ok()) co_return total;
    total.sum += *n;
  }
}

parley::Task<int> run(parley::Pool& pool) {
  co_await pool.schedule();
  auto ends = parley::make_queue<int>();
  parley::Receiver<int> squares = parley::map_ordered(
      pool, std::move(ends.second), [](int n) { return n * n; }, parley::MapOrderedOptions{3});

  parley::Mutex mutex;
  int sum = 0;
  parley::TaskGroup group(pool, parley::TaskGroupOptions{.limit = 2});
  group.spawn(produce(std::move(ends.first)));
  group.spawn([&]() -> parley::Task<> {
    const auto [winner, results] =
        co_await parley::when_any(parley::async_sleep(1h), add_up(std::move(squares)));
    const auto lock = co_await parley::async_lock(mutex);
    if (lock.ok() && winner == 1) sum = std::get<1>(results)->sum;
  });
  const absl::Status waited = co_await group.async_wait();
  const std::stop_token stop = co_await parley::current_stop_token();
  group.cancel();
  const bool stopped = group.stop_token().stop_requested() && group.wait().ok();
  co_return waited.ok() && stopped && !stop.stop_requested() ? sum : -1;
}

}  // namespace

int main() {
  parley::Pool pool = parley::make_pool({.workers = 2}).value();
  const parley::Future<int> sum = pool.async(run(pool));
  const parley::Pool::Executor executor = pool.executor();
  if (parley::sync_wait(parley::async_get(executor, sum), 1h).value() != 385) return 1;

  parley::Semaphore told(0);
  auto ends = parley::make_session(parley::proto::send<int>());
  const absl::Status spawned = pool.spawn([&]() -> parley::Task<> {
    const absl::StatusOr<int> n = co_await parley::async_recv<int>(ends.second);
    if (n.value_or(0) == 385) told.release();
  });
  const int message = 385;
  const auto [sent, acquired, value] =
      parley::sync_wait(parley::when_all(parley::async_send(ends.first, message),
                                         parley::async_acquire(told), sum))
          .value();
  return spawned.ok() && sent.ok() && acquired.ok() && value.ok() && pool.close().ok() ? 0 : 2;
}
