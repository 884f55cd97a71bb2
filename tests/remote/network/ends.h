// Servers, clients and sessions for the tests. What cannot be set up throws.

#ifndef PARLEY_TESTS_REMOTE_NETWORK_ENDS_H_
#define PARLEY_TESTS_REMOTE_NETWORK_ENDS_H_

#include <arpa/inet.h>
#include <gtest/gtest.h>
#include <sys/socket.h>
#include <unistd.h>

#include <chrono>
#include <future>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>

#include "absl/strings/str_cat.h"
#include "parley/remote/client.h"
#include "parley/remote/server.h"
#include "tests/remote/network/child.h"
#include "tests/remote/network/protocols.h"
#include "tests/support/outcomes.h"

namespace parley::test {

// For what must happen. Only a failing test waits so long.
inline constexpr std::chrono::seconds kPatience(20);

inline Protocol echo() {
  return proto::cancellable(proto::rec([](const Protocol& again) {
    return proto::seq(proto::send<std::string>(), proto::recv<std::string>(), again);
  }));
}

struct Ends {
  Session client;
  Session server;
};

inline testing::AssertionResult echoes(Ends& ends, const std::string& text = "hello") {
  for (const auto& [from, to] :
       {std::pair(&ends.client, &ends.server), {&ends.server, &ends.client}}) {
    const absl::Status sent = from->send(text, kPatience);
    const absl::StatusOr<std::string> got = sent.ok() ? to->recv<std::string>(kPatience) : sent;
    if (!got.ok()) return testing::AssertionFailure() << got.status();
    if (*got != text) return testing::AssertionFailure() << "another text came";
  }
  return testing::AssertionSuccess();
}

template <typename Outcome>
testing::AssertionResult cancelled_by(const Outcome& outcome, absl::StatusCode cause,
                                      std::string_view text = "") {
  const absl::Status status = status_of(outcome);
  if (absl::IsCancelled(status) && cancel_reason(status).code() == cause) return says(status, text);
  return testing::AssertionFailure() << "got " << status << ", not a cancellation by " << cause;
}

// A server in this process, which offers one protocol as "it" and does not listen yet.
struct Offering {
  explicit Offering(Protocol offered = echo(), const remote::Limits& limits = {})
      : protocol(std::move(offered)),
        server(remote::make_server(limits).value()),
        sessions(server.offer("it", protocol).value()) {}

  remote::Client listen(const remote::Limits& clients = {}) {
    return remote::make_client(server.listen().value(), {.limits = clients}).value();
  }

  Ends open(const remote::Client& client) const {
    return {client.connect("it", protocol, kPatience).value(), sessions.recv(kPatience).value()};
  }

  Protocol protocol;
  remote::Server server;
  SharedReceiver<Session> sessions;
};

enum class Role { kClient, kServer };

inline const char* name_of(Role role) { return role == Role::kClient ? "client" : "server"; }

// A session between this process, in `role`, and a child. `name` is one of protocols_by_name().
struct Apart {
  Apart(Role role, const std::string& name, const remote::Limits& limits = {}) {
    const Protocol protocol = protocols_by_name().at(name);
    if (role == Role::kClient) {
      session = remote::make_client(child.ask("listen 127.0.0.1:0"), {.limits = limits})
                    .value()
                    .connect(name, protocol, kPatience)
                    .value();
      child.tell("accept " + name);
    } else {
      server = remote::make_server(limits).value();
      const SharedReceiver<Session> sessions = server->offer(name, protocol).value();
      child.tell(absl::StrCat("connect ", server->listen().value(), " ", name));
      session = sessions.recv(kPatience).value();
    }
    if (const std::string answer = child.answer(); answer != "OK") throw std::runtime_error(answer);
  }

  // Destroys the session, and its client or server, on another thread.
  std::future<void> end_soon() {
    return std::async(std::launch::async, [this] {
      session = {};
      server.reset();
    });
  }

  std::optional<remote::Server> server;
  Session session;
  Child child;  // It goes first, so that nothing lingers for it.
};

// The name under which `role` is the one that uploads, or the one that receives.
inline std::string sent_by(Role role) { return role == Role::kClient ? "upload" : "download"; }
inline std::string sent_to(Role role) { return role == Role::kClient ? "download" : "upload"; }

// A loopback port that refuses connections or, once it listens, takes them and says nothing.
class HeldPort {
 public:
  HeldPort() {
    sockaddr_in address{};
    address.sin_family = AF_INET;
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    auto* const any = reinterpret_cast<sockaddr*>(&address);
    socklen_t size = sizeof address;
    if (bind(socket_, any, size) != 0 || getsockname(socket_, any, &size) != 0) {
      throw std::runtime_error("no port");
    }
    port_ = ntohs(address.sin_port);
  }
  HeldPort(const HeldPort&) = delete;
  HeldPort& operator=(const HeldPort&) = delete;
  ~HeldPort() { close(socket_); }

  bool listen() const { return ::listen(socket_, 8) == 0; }
  std::string address() const { return absl::StrCat("127.0.0.1:", port_); }

 private:
  int socket_ = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  int port_ = 0;
};

}  // namespace parley::test

#endif  // PARLEY_TESTS_REMOTE_NETWORK_ENDS_H_
