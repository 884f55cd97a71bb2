// Figure 1 of "Exceptional Actris": a server adds one, and the protocol says so.

#include <iostream>
#include <thread>

#include "parley/protocols/session.h"

namespace proto = parley::proto;

int main() {
  const parley::Protocol increment = proto::send<int>("n").then([](int n) {
    return proto::recv<int>("reply")
        .where("n + 1", [n](int reply) { return reply == n + 1; })
        .then(proto::end());
  });
  auto [client, server] = parley::make_session(increment);

  const std::jthread thread([server = std::move(server)]() mutable {
    const absl::StatusOr<int> x = server.recv<int>();
    if (x.ok()) server.send(*x + 1).IgnoreError();
  });

  if (!client.send(41).ok()) return 1;
  std::cout << client.recv<int>().value() << '\n';
}
