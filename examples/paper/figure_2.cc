// Figure 2 of "Exceptional Actris": the reply is a pointer, and ownership travels with it.

#include <iostream>
#include <memory>
#include <thread>

#include "parley/protocols/session.h"

namespace proto = parley::proto;
using Pointer = std::unique_ptr<int>;

int main() {
  const parley::Protocol boxing = proto::send<int>("n").then([](int n) {
    return proto::recv<Pointer>("l")
        .where("l points to n", [n](const Pointer& l) { return l != nullptr && *l == n; })
        .then(proto::end());
  });
  auto [client, server] = parley::make_session(boxing);

  const std::jthread thread([server = std::move(server)]() mutable {
    const absl::StatusOr<int> x = server.recv<int>();
    if (x.ok()) server.send(std::make_unique<int>(*x)).IgnoreError();
  });

  if (!client.send(42).ok()) return 1;
  std::cout << *client.recv<Pointer>().value() << '\n';
}
