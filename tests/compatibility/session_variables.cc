// Written against release 1.1: protocol variables, giving up, and the short forms of a session.
#include <chrono>
#include <cstdlib>
#include <functional>
#include <iostream>
#include <source_location>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "parley/protocols/registry.h"
#include "parley/protocols/select.h"
#include "parley/protocols/session.h"
#include "parley/protocols/variable.h"

namespace {

namespace proto = parley::proto;
using parley::Protocol;

void check(bool holds, std::source_location where = std::source_location::current()) {
  if (holds) return;
  std::cerr << where.file_name() << ':' << where.line() << ": failed\n";
  std::abort();
}

Protocol account() {
  const proto::Var<long> balance("balance", 0);
  const auto add = [](int amount, long before) { return before + amount; };
  return proto::rec([&](const Protocol& again) {
    const Protocol empty = proto::update(balance, "0", [](long) { return 0L; }).then(again);
    return proto::choose({
        {"deposit", proto::send<int>("n").update(balance, "balance + n", add).then(again)},
        {"empty", empty},
        {"close", proto::when(
                      "balance == 0", [](long now) { return now == 0; }, balance)
                      .then(proto::recv<void>("closed"))},
    });
  });
}

void keep_an_account() {
  auto [client, bank] = parley::make_session(account());
  check(client.choose_with("deposit", 5).ok() && client.try_choose_with("deposit", 6).ok());
  check(client.choose("empty").ok() && client.choose("close").ok());
  int steps = 0;
  const auto deposit = [&, &bank = bank] { return bank.recv<int>().status(); };
  const auto close = [&bank = bank] { return bank.send<void>(); };
  auto count = [&steps, calls = 0]() mutable { steps = ++calls; };
  while (!bank.finished()) {
    check(bank.dispatch({{"deposit", deposit}, {"empty", count}, {"close", close}}).ok());
  }
  const auto closed = [](const absl::Status& status) { check(status.ok()); };
  check(steps == 1 && parley::select(parley::on_recv<void>(client, closed)).ok());

  auto [debtor, other_bank] = parley::make_session(account());
  check(debtor.choose_with("deposit", 1, std::chrono::seconds(1)).ok());
  check(parley::is_violation(debtor.choose("close")));
}

void send_a_counted_run() {
  const proto::Var<int> n("n");
  const proto::Var<int> last("last", -1);
  const auto value = proto::send<int>().where("larger", std::greater<>(), last).bind(last);
  auto [a, b] = parley::make_session(proto::seq(proto::send<int>().bind(n), proto::repeat(n, value),
                                                proto::repeat(3, proto::send<void>())));
  check(a.send(2).ok() && a.send(0).ok() && a.send(4).ok());
  check(a.try_send<void>().ok() && a.send_ahead<void>().ok());
  check(parley::select(parley::on_send<void>(a, [](const absl::Status&) {})).ok() && a.finished());
  for (const int sent : {2, 0, 4}) check(b.recv<int>().value() == sent);
  check(b.recv<void>().ok() && b.try_recv<void>().ok() && b.recv<void>().ok() && b.finished());
}

void pipeline_and_give_up() {
  const Protocol reply = proto::offer({{"ok", proto::recv<int>()}, {"error", proto::end()}});
  auto [client, server] =
      parley::make_session(proto::cancellable(proto::repeat(2, proto::send<int>().then(reply))));
  check(client.send(1).ok() && client.send_ahead(2).ok());
  client.cancel(client.offer(std::chrono::milliseconds(1)).status());
  check(server.recv<int>().value() == 1);
  const absl::Status refused = server.choose_with("ok", 1);
  check(absl::IsDeadlineExceeded(parley::cancel_reason(refused)) && !parley::is_violation(refused));
  check(!parley::SessionInfo().suspected);
}

}  // namespace

int main() {
  parley::set_logger(nullptr);
  keep_an_account();
  send_a_counted_run();
  pipeline_and_give_up();
}
