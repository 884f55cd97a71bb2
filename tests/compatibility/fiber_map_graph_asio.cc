// A report that is built twice: fibers fetch its parts, a graph orders the steps, and an Asio loop
// receives the result. Asio is Boost's, which the fibers need anyway.

// clang-format off
#include <utility>  // Boost 1.74 forgets it.
#include <boost/asio/bind_executor.hpp>
#include <boost/asio/io_context.hpp>
// clang-format on

#include <chrono>
#include <cstdlib>
#include <memory>
#include <numeric>
#include <string>
#include <vector>

#include "parley/channels/asio.h"
#include "parley/channels/async.h"
#include "parley/fibers/fibers.h"
#include "parley/pool/task_graph.h"
#include "parley/protocols/asio.h"

namespace {

namespace fibers = parley::fibers;
namespace proto = parley::proto;
using namespace std::chrono_literals;

static_assert(parley::Executor<boost::asio::io_context::executor_type>);

void check(bool condition) {
  if (!condition) std::abort();
}

absl::StatusOr<std::vector<int>> fetch(const std::vector<int>& keys) {
  return fibers::map_limited(keys, 2, [](int key) -> absl::StatusOr<int> {
    if (key < 0) return absl::NotFoundError("no such key");
    if (fibers::sleep(1s).ok()) return key * key;
    check(absl::IsNotFound(fibers::why_cancelled()));
    return absl::AbortedError("");
  });
}

void build_twice(parley::Sender<int> totals) {
  parley::Pool pool = parley::make_pool({.workers = 1}).value();
  std::vector<int> parts;
  const auto fetch_all = [&] {
    check(absl::IsNotFound(fetch({1, -1, 2}).status()) && fibers::why_cancelled().ok());
    parts = fetch({1, 2, 3}).value();
  };
  parley::TaskGraph graph({.keep_functions = true});
  const auto first =
      graph.add([&] { return fibers::run(fetch_all, {.virtual_clock = true}); }, "a");
  const auto second = graph.add([&, tx = std::move(totals)]() mutable {
    return tx.send(std::reduce(parts.begin(), parts.end()));
  });
  check(graph.precede(first, second).ok());
  check(graph.start(pool).wait().ok() && graph.start(pool).wait().ok());
  check(parley::to_graphviz(graph).starts_with("digraph"));
  check(parley::to_mermaid(graph).starts_with("flowchart"));

  parley::TaskGraph plain;
  plain.add([&] { parts.push_back(0); });
  check(plain.start(pool).wait().ok() && plain.start(pool).wait().ok() && parts.size() == 5);
  plain.add([once = std::make_unique<int>()] {});
  check(plain.start(pool).wait().ok() && absl::IsFailedPrecondition(plain.start(pool).wait()));
}

}  // namespace

int main() {
  boost::asio::io_context io;
  int total = 0;
  const auto add =
      boost::asio::bind_executor(io, [&](absl::StatusOr<int> n) { total += n.value(); });
  const auto sent = boost::asio::bind_executor(io, [](const absl::Status& s) { check(s.ok()); });
  const auto run = [&] {
    io.restart();
    io.run();
  };

  auto [tx, rx] = parley::make_queue<int>();
  parley::async_send(tx, 100, sent);
  parley::async_recv(rx, add);
  run();
  build_twice(std::move(tx));
  for (int i = 0; i < 2; ++i) {
    parley::async_recv(rx, 1min, add);
    run();
  }

  auto [resolver, promise] = parley::make_promise<int>();
  parley::async_get(promise, add);
  check(resolver.resolve(1000).ok());
  auto [client, server] = parley::make_session(proto::choose({{"add", proto::send<int>()}}));
  parley::async_choose(client, "add", sent);
  parley::async_offer(server, boost::asio::bind_executor(io, [](absl::StatusOr<std::string> label) {
                        check(label.value() == "add");
                      }));
  run();
  int amount = 10'000;
  parley::async_send_from(client, amount, sent);
  parley::async_recv<int>(server, add);
  run();
  return total == 11'128 && client.finished() ? 0 : 1;
}
