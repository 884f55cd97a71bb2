// Written against release 1.0: a checked session between two threads, and the merge sort.

#include <algorithm>
#include <cstdio>
#include <thread>
#include <vector>

#include "parley/protocols/session.h"
#include "parley/sort/merge_sort.h"

namespace proto = parley::proto;

int main() {
  parley::set_logger(nullptr);
  const parley::Protocol increment = proto::send<int>("n").then([](const int& n) {
    return proto::recv<int>("reply")
        .where("n + 1", [n](const int& m) { return m == n + 1; })
        .or_cancel()
        .then(proto::end());
  });
  for (const int added : {1, 2}) {
    auto [client, server] = parley::make_session(increment);
    const std::jthread worker([added, end = std::move(server)]() mutable {
      end.send(end.recv<int>().value() + added).IgnoreError();
    });
    if (!client.send(41).ok()) return 1;
    const absl::StatusOr<int> reply = client.recv<int>();
    const bool refused = absl::IsFailedPrecondition(parley::cancel_reason(reply.status()));
    if (added == 1 ? reply.value_or(0) != 42 : !refused) return 2;
  }

  std::vector<unsigned> values(100'000);
  std::ranges::generate(values, [state = 1U]() mutable { return state *= 69069U; });
  if (!parley::merge_sort(values).ok() || !std::ranges::is_sorted(values)) return 3;
  const auto descending = [](unsigned a, unsigned b) { return a > b; };
  if (!parley::merge_sort(values, descending, {.threads = 4}).ok()) return 4;
  if (!std::ranges::is_sorted(values, descending)) return 5;
  std::puts("a checked session and the merge sort work");
}
