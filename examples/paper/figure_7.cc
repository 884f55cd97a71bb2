// Figure 7 of "Exceptional Actris": the server sends a raw pointer whether or not the client is
// about to cancel. If it is never received, its drop closure frees it.

#include <iostream>
#include <thread>

#include "parley/protocols/session.h"
#include "parley/queues/droppable.h"

namespace proto = parley::proto;
using Pointer = parley::Droppable<int*>;

parley::Protocol protocol() {
  return proto::send<int>("n").then([](int n) {
    return proto::recv<bool>("b").then([n](bool b) {
      if (!b) return proto::cancel();
      return proto::recv<Pointer>("l")
          .where("l points to n", [n](const Pointer& l) { return *l.get() == n; })
          .then(proto::end());
    });
  });
}

void serve(parley::Session session) {
  const int x = session.recv<int>().value();
  session.send(x % 2 == 0).IgnoreError();
  const auto drop = [](const int* l) {
    delete l;
    std::cout << "cancelled, and the pointer was freed\n";
  };
  session.send(Pointer(new int(x), drop)).IgnoreError();
}

void ask(int n) {
  auto [client, server] = parley::make_session(protocol());
  const std::jthread thread(serve, std::move(server));

  client.send(n).IgnoreError();
  if (client.recv<bool>().value()) {
    const int* l = client.recv<Pointer>().value().get();
    std::cout << *l << '\n';
    delete l;
  } else {
    client.cancel();
  }
}

int main() {
  ask(42);
  ask(43);
}
