// A bank account as a service: a loop of choices, predicates on the amounts, and a bank that may
// hang up on a withdrawal.

#include <iostream>
#include <thread>

#include "parley/protocols/session.h"

namespace proto = parley::proto;
using parley::Protocol;
using parley::Session;

// As the customer sees it.
Protocol account() {
  return proto::rec([](const Protocol& again) {
    const auto amount = proto::send<int>("amount").where("amount > 0", [](int n) { return n > 0; });
    const auto balance =
        proto::recv<long>("balance").where("balance >= 0", [](long n) { return n >= 0; });
    return proto::choose({
        {"deposit", amount.then(balance.then(again))},
        {"withdraw", amount.then(balance.or_cancel().then(again))},
        {"leave", proto::end()},
    });
  });
}

void serve(Session session) {
  long balance = 0;
  const auto change = [&](long sign) {
    const absl::StatusOr<int> amount = session.recv<int>();
    if (!amount.ok()) return amount.status();
    if (balance + sign * *amount < 0) return absl::FailedPreconditionError("insufficient funds");
    balance += sign * *amount;
    return session.send(balance);
  };
  absl::Status status;
  while (status.ok() && !session.finished()) {
    status = session.dispatch({
        {"deposit", [&] { return change(+1); }},
        {"withdraw", [&] { return change(-1); }},
        {"leave", [] {}},
    });
  }
  session.cancel(status);  // Silent if the customer has left.
}

int main() {
  auto [customer, bank] = parley::make_session(account());
  const std::jthread teller(serve, std::move(bank));

  for (const auto& [operation, amount] :
       {std::pair{"deposit", 100}, {"withdraw", 30}, {"withdraw", 80}}) {
    // A failure repeats on every later call, so it is enough to look at the last.
    customer.choose(operation).IgnoreError();
    customer.send(amount).IgnoreError();
    const absl::StatusOr<long> balance = customer.recv<long>();
    if (!balance.ok()) {
      std::cout << "the bank hung up: " << parley::cancel_reason(balance.status()).ToString()
                << '\n';
      return 0;
    }
    std::cout << "balance " << *balance << '\n';
  }
  return customer.choose("leave").ok() ? 0 : 1;
}
