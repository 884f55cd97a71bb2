// The other process of the tests. It obeys lines on its standard input until that ends, and answers
// each with a line, which is "OK" unless this says otherwise:
//
//   limits BYTES HANDSHAKE SILENCE   for what follows; the times are in milliseconds
//   listen ADDRESS                   offers what protocols.h has; answers the address
//   clerk                            serves the next session on a thread, which prints its outcome
//   accept NAME                      takes the next session of that name
//   connect ADDRESS NAME             opens one
//   send COUNT BYTES                 sends numbered texts
//   fill BYTES                       sends them until one has to wait for long; answers how many
//   flood BYTES                      the same, ahead of the receives of an exchange
//   drain BYTES                      receives them; answers as drain() does
//   finish, cancel                   ends the session
//   vanish                           destroys everything and exits, without exit handlers or answer

#include <sys/prctl.h>

#include <chrono>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <iostream>
#include <map>
#include <numeric>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "absl/strings/str_split.h"
#include "parley/remote/client.h"
#include "parley/remote/server.h"
#include "tests/remote/network/protocols.h"

namespace parley::test {
namespace {

void say(const std::string& line) {
  std::printf("%s\n", line.c_str());
  std::fflush(stdout);
}

template <typename T>
T next() {
  T word{};
  std::cin >> word;
  return word;
}

absl::Status split(Session& session) {
  const std::vector<std::string> words =
      absl::StrSplit(session.recv<std::string>().value_or(""), ' ', absl::SkipEmpty());
  return words.empty() ? session.choose("none") : session.choose_with("some", words);
}

absl::Status sum(Session& session) {
  const auto terms = session.recv<std::vector<double>>();
  return terms.ok() ? session.send(std::reduce(terms->begin(), terms->end())) : terms.status();
}

void serve_as_clerk(Session session) {
  std::int64_t total = 0;
  absl::Status status;
  while (status.ok() && !session.finished()) {
    status = session.dispatch({
        {"add", [&] { return session.send(total += session.recv<int>().value_or(0)); }},
        {"split", [&] { return split(session); }},
        {"sum", [&] { return sum(session); }},
        {"quit", [] {}},
    });
  }
  if (is_violation(status)) return say("violation");
  say(status.ok() ? "finished" : cancel_reason(status).ToString());
}

std::size_t flood(Session& session, std::size_t bytes) {
  std::size_t sent = 0;
  while (session.send_ahead(numbered(sent, bytes), std::chrono::milliseconds(100)).ok()) ++sent;
  return sent;
}

class Peer {
 public:
  absl::StatusOr<std::string> obey(const std::string& command) {
    if (command == "listen") return listen(next<std::string>());
    if (command == "fill") return std::to_string(fill(session_, next<std::size_t>()));
    if (command == "flood") return std::to_string(flood(session_, next<std::size_t>()));
    if (command == "drain") return drain(session_, next<std::size_t>());
    absl::Status status;
    if (command == "limits") {
      limits_.message_bytes = next<std::size_t>();
      limits_.handshake = absl::Milliseconds(next<int>());
      limits_.silence = absl::Milliseconds(next<int>());
    } else if (command == "clerk") {
      clerks_.emplace_back(serve_as_clerk, offers_.at("clerk").recv().value());
    } else if (command == "accept") {
      session_ = offers_.at(next<std::string>()).recv().value();
    } else if (command == "connect") {
      status = connect();
    } else if (command == "send") {
      status = send();
    } else if (command == "finish") {
      status = session_.choose("done");
    } else if (command == "cancel") {
      session_.cancel(full_reason());
    } else {
      status = absl::InvalidArgumentError(command);
    }
    return status.ToString();
  }

 private:
  absl::StatusOr<std::string> listen(const std::string& address) {
    server_ = remote::make_server(limits_).value();
    for (const auto& [name, protocol] : protocols_by_name()) {
      offers_.emplace(name, server_->offer(name, protocol).value());
    }
    return server_->listen(address);
  }

  absl::Status connect() {
    client_ = remote::make_client(next<std::string>(), {.limits = limits_}).value();
    const auto name = next<std::string>();
    absl::StatusOr<Session> session = client_.connect(name, protocols_by_name().at(name));
    if (!session.ok()) return session.status();
    session_ = *std::move(session);
    return absl::OkStatus();
  }

  absl::Status send() {
    const auto count = next<std::size_t>();
    const auto bytes = next<std::size_t>();
    absl::Status status;
    for (std::size_t n = 0; status.ok() && n < count; ++n) {
      status = session_.choose_with("more", numbered(n, bytes));
    }
    return status;
  }

  remote::Limits limits_;
  std::vector<std::jthread> clerks_;  // They end when the server has.
  std::optional<remote::Server> server_;
  std::map<std::string, SharedReceiver<Session>> offers_;
  remote::Client client_;
  Session session_;
};

}  // namespace
}  // namespace parley::test

int main() {
  prctl(PR_SET_PDEATHSIG, SIGKILL);  // A paused peer would not see its input end.
  std::string command;
  {
    parley::test::Peer peer;
    while (std::cin >> command && command != "vanish") {
      const absl::StatusOr<std::string> answer = peer.obey(command);
      parley::test::say(answer.ok() ? *answer : answer.status().ToString());
    }
  }
  if (command == "vanish") std::_Exit(0);
}
