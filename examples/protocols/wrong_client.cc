// A client with a bug, and what it is told.

#include <iostream>
#include <string>

#include "parley/protocols/session.h"

namespace proto = parley::proto;

int main() {
  parley::set_logger(nullptr);  // Otherwise the violation goes to standard error as well.
  const parley::Protocol order = proto::send<std::string>("item").then(
      proto::send<int>("quantity").where("quantity > 0", [](int n) { return n > 0; }));
  auto [client, shop] = parley::make_session(order, {.name = "order", .history = 4});

  absl::Status status = client.send("pears");
  status.Update(client.send(2.5));  // The bug.
  std::cout << status.message() << '\n';

  shop.recv<std::string>().IgnoreError();  // What came before the bug still arrives.
  std::cout << "the shop sees: " << shop.recv<int>().status().code() << '\n';
}
