// A broker reads what each client wants, and hands the rest of the conversation to a worker. The
// client never learns that it is talking to someone else.

#include <iostream>
#include <map>
#include <string>
#include <thread>
#include <vector>

#include "parley/protocols/session.h"

namespace proto = parley::proto;
using parley::Protocol;
using parley::Session;

// What a worker does with a client.
Protocol calculation() {
  return proto::recv<int>("n").then(proto::send<int>("result").then(proto::end()));
}

// What the broker starts with a client. It may turn the client away.
Protocol reception() {
  return proto::recv<std::string>("skill").then(
      proto::choose({{"welcome", calculation()}}).or_cancel());
}

// What the broker does with a worker.
Protocol employment() {
  return proto::rec([](const Protocol& again) {
    return proto::send<Session>("client").following(calculation()).or_cancel().then(again);
  });
}

void work(Session broker, int (*skill)(int)) {
  for (absl::StatusOr<Session> client; (client = broker.recv<Session>()).ok();) {
    const absl::StatusOr<int> n = client->recv<int>();
    if (n.ok()) client->send(skill(*n)).IgnoreError();
  }
}

void broker(parley::Receiver<Session> arrivals) {
  std::vector<std::jthread> threads;
  std::map<std::string, Session> workers;  // Destroyed first, which sends the workers home.
  const auto hire = [&](const char* name, int (*skill)(int)) {
    auto [mine, theirs] = parley::make_session(employment());
    workers[name] = std::move(mine);
    threads.emplace_back(work, std::move(theirs), skill);
  };
  hire("square", [](int n) { return n * n; });
  hire("double", [](int n) { return 2 * n; });

  for (Session& client : arrivals) {
    const absl::StatusOr<std::string> skill = client.recv<std::string>();
    if (!skill.ok()) continue;
    if (!workers.contains(*skill)) {
      client.cancel(absl::UnimplementedError("nobody does " + *skill));
    } else if (client.choose("welcome").ok()) {
      workers[*skill].send(std::move(client)).IgnoreError();
    }
  }
}

absl::StatusOr<int> ask(parley::Sender<Session>& door, const std::string& skill, int n) {
  auto [theirs, mine] = parley::make_session(reception());
  absl::Status status = door.send(std::move(theirs));
  status.Update(mine.send(skill));
  status.Update(mine.offer().status());
  status.Update(mine.send(n));
  if (!status.ok()) return parley::cancel_reason(status);
  return mine.recv<int>();
}

int main() {
  auto [door, arrivals] = parley::make_queue<Session>();
  const std::jthread thread(broker, std::move(arrivals));
  for (const char* skill : {"square", "double", "cube"}) {
    const absl::StatusOr<int> result = ask(door, skill, 12);
    std::cout << skill
              << " of 12: " << (result.ok() ? std::to_string(*result) : result.status().ToString())
              << '\n';
  }
  door.close();
}
