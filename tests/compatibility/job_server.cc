// Written against release 1.0: a job server on channels, select, the pool, the sort and sync.
#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <functional>
#include <iostream>
#include <mutex>
#include <optional>
#include <source_location>
#include <thread>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/channels/oneshot.h"
#include "parley/channels/select.h"
#include "parley/channels/shared_channel.h"
#include "parley/maps/hash_map.h"
#include "parley/pool/loops.h"
#include "parley/pool/pool.h"
#include "parley/pool/task_graph.h"
#include "parley/queues/spsc_queue.h"
#include "parley/sort/merge_sort.h"
#include "parley/sync/fork_thread.h"
#include "parley/sync/lazy.h"
#include "parley/sync/mutex.h"
#include "parley/sync/promise.h"
#include "parley/sync/semaphore.h"

namespace {

using namespace std::chrono_literals;

constexpr int kClients = 3;
constexpr int kJobsEach = 20;

std::atomic<int> failures = 0;

void check(bool ok, std::source_location where = std::source_location::current()) {
  if (ok) return;
  ++failures;
  std::cerr << where.file_name() << ':' << where.line() << ": wrong result\n";
}

// Asks for the sum of the squares below n.
struct Request {
  int n;
  parley::OneShotSender<long> reply;
};

long square(int i) { return long{i} * i; }
long expected_sum(long n) { return (n - 1) * n * (2 * n - 1) / 6; }

// Refuses bad requests and passes on the rest, until shutdown.
void admit(parley::MpscReceiver<Request> requests, parley::Sender<Request> admitted,
           const parley::Promise<void>& shutdown) {
  bool open = true;
  const auto pass_on = [&](absl::StatusOr<Request> request) {
    if (!request.ok()) {
      check(absl::IsOutOfRange(request.status()));
      open = false;
    } else if (request->n < 0) {
      request->reply.cancel(absl::InvalidArgumentError("negative"));
    } else {
      check(admitted.send(*std::move(request)).ok());
    }
  };
  for (bool running = true; running;) {
    check(parley::select(parley::on_recv(requests, pass_on).when(open),
                         parley::on_timer(1ms, [] {}),
                         parley::on_ready(shutdown, [&](const absl::Status&) { running = false; }))
              .ok());
  }
  admitted.close();
}

// Runs at most two jobs at a time on the pool, and returns how many it answered.
int execute(parley::Pool& pool, parley::Receiver<Request> admitted) {
  parley::HashMap<int, long> cache;
  parley::Semaphore slots(2);
  parley::Mutex mutex;
  int answered = 0;
  std::vector<parley::Future<int>> jobs;
  for (Request& next : admitted) {
    check(slots.acquire().ok());
    jobs.push_back(pool.async([&, request = std::move(next)]() mutable {
      std::optional<long> sum = cache.find(request.n);
      if (!sum) {
        sum = parley::parallel_fold(pool, 0, request.n, 0L, square, std::plus<>()).value();
        cache.insert(request.n, *sum);
      }
      check(request.reply.send(*sum).ok());
      slots.release();
      const std::lock_guard hold(mutex);
      ++answered;
      return request.n;
    }));
  }
  check(admitted.status().ok());
  check(parley::when_all(jobs).get().value().size() == jobs.size());
  check(cache.size() == kJobsEach);
  return answered;
}

absl::StatusOr<long> ask(parley::SharedSender<Request>& server, int n) {
  auto [reply, answer] = parley::make_oneshot<long>();
  if (absl::Status sent = server.send(Request{n, std::move(reply)}); !sent.ok()) return sent;
  return answer.recv();
}

void serve_clients(parley::Pool& pool) {
  auto [server, requests] = parley::make_bounded_mpsc<Request>(4).value();
  auto [tx, rx] = parley::make_bounded_queue<Request>(2).value();
  auto [stop, shutdown] = parley::make_promise<void>();
  std::jthread front(admit, std::move(requests), std::move(tx), shutdown);
  parley::JoinHandle<int> back = parley::fork_thread(
      [&pool, admitted = std::move(rx)]() mutable { return execute(pool, std::move(admitted)); });

  std::vector<std::jthread> clients;
  clients.reserve(kClients);
  for (int i = 0; i < kClients; ++i) {
    clients.emplace_back([mine = server]() mutable {
      for (int n = 0; n < kJobsEach; ++n) check(ask(mine, 50 * n).value() == expected_sum(50L * n));
      check(absl::IsInvalidArgument(parley::cancel_reason(ask(mine, -1).status())));
      mine.close();
    });
  }
  server.close();
  clients.clear();
  check(stop.resolve().ok());
  check(back.join().value() == kClients * kJobsEach);
}

// Fills a table, sorts it and searches it, in that order.
void build_report(parley::Pool& pool) {
  constexpr std::size_t kRows = 20'000;
  std::vector<std::size_t> rows(kRows);
  parley::TaskGraph graph;
  const auto fill = graph.add(
      [&] {
        return parley::parallel_for(pool, std::size_t{0}, kRows,
                                    [&](std::size_t i) { rows[i] = i * 7919 % kRows; });
      },
      "fill");
  const auto sort = graph.add(
      [&] { return parley::merge_sort(rows, std::greater<>(), {.pool = &pool}); }, "sort");
  check(graph.precede(fill, sort).ok());
  check(graph.start(pool).wait().ok());
  check(std::ranges::is_sorted(rows, std::greater<>()));
  const auto is_small = [&](std::size_t i) { return rows[i] < 10; };
  check(parley::parallel_find(pool, std::size_t{0}, kRows, is_small).value() == kRows - 10);
  const auto bump = [](std::size_t& row) { ++row; };
  check(parley::parallel_for_each(pool, rows, bump, {.chunk = 512}).ok());
  check(rows.front() == kRows);
}

void chain_futures(parley::Pool& pool) {
  std::atomic<int> loads = 0;
  parley::Lazy<int> base([&] { return 20 + ++loads; });
  parley::Future<int> first = pool.async([&] { return *base; });
  check(pool.map(first, [&](int n) { return n + *base; }).get().value() == 42);
  check(loads == 1);

  parley::Future<int> missing =
      pool.async([]() -> absl::StatusOr<int> { return absl::NotFoundError("no such job"); });
  check(absl::IsNotFound(pool.map(missing, square).wait()));
  check(pool.run([] { return 7; }).value() == 7);
}

}  // namespace

int main() {
  parley::Pool pool = parley::make_pool({.workers = 2}).value();
  serve_clients(pool);
  build_report(pool);
  chain_futures(pool);
  check(pool.close().ok());
  check(absl::IsFailedPrecondition(pool.spawn([] {})));
  return failures == 0 ? 0 : 1;
}
