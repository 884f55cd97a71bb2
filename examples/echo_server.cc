// An echo server on the loopback interface, with a fiber for each connection, and three clients of
// its own. Cancelling its scope shuts it down: every fiber unwinds, and closes its socket.

#include <netinet/in.h>
#include <sys/socket.h>

#include <cerrno>
#include <iostream>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "parley/fibers/fibers.h"

namespace {

namespace fibers = parley::fibers;
using parley::Rcfd;

constexpr int kStream = SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC;

// Makes a non-blocking system call whenever `wait` says that it may succeed.
template <typename Call>
absl::StatusOr<long> when_ready(decltype(fibers::wait_readable) wait, Rcfd& socket, Call call) {
  for (;;) {
    if (absl::Status ready = wait(socket, {}); !ready.ok()) return ready;
    absl::StatusOr<long> result = socket.use([&](int fd) -> long { return call(fd); });
    if (!result.ok() || *result >= 0) return result;
    if (errno != EAGAIN && errno != EINTR) return absl::ErrnoToStatus(errno, "socket");
  }
}

// Empty at the end of the stream.
absl::StatusOr<std::string> read_some(Rcfd& socket) {
  char bytes[4096];
  const absl::StatusOr<long> count = when_ready(
      fibers::wait_readable, socket, [&](int fd) { return recv(fd, bytes, sizeof bytes, 0); });
  if (!count.ok()) return count.status();
  return std::string(bytes, static_cast<std::size_t>(*count));
}

absl::Status write_all(Rcfd& socket, std::string_view text) {
  while (!text.empty()) {
    const absl::StatusOr<long> count = when_ready(fibers::wait_writable, socket, [&](int fd) {
      return send(fd, text.data(), text.size(), MSG_NOSIGNAL);
    });
    if (!count.ok()) return count.status();
    text.remove_prefix(static_cast<std::size_t>(*count));
  }
  return absl::OkStatus();
}

// An error ends this connection only.
void echo(Rcfd& socket) {
  for (;;) {
    const absl::StatusOr<std::string> text = read_some(socket);
    if (!text.ok() || text->empty() || !write_all(socket, *text).ok()) return;
    if (!fibers::yield().ok()) return;  // A client that never pauses must not hold up the rest.
  }
}

absl::Status serve(fibers::Scope& scope, Rcfd& listener) {
  for (;;) {
    const absl::StatusOr<long> fd = when_ready(fibers::wait_readable, listener, [](int from) {
      return accept4(from, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC);
    });
    if (!fd.ok()) return fd.status();
    absl::Status started =
        scope.fork([socket = std::make_unique<Rcfd>(static_cast<int>(*fd))] { echo(*socket); });
    if (!started.ok()) return started;
  }
}

absl::Status talk(Rcfd& socket, const std::string& text) {
  if (absl::Status sent = write_all(socket, text); !sent.ok()) return sent;
  for (std::string reply; reply != text;) {
    const absl::StatusOr<std::string> part = read_some(socket);
    if (!part.ok()) return part.status();
    if (part->empty()) return absl::DataLossError("the echo was cut short");
    reply += *part;
  }
  std::cout << "echoed: " << text << '\n';
  return absl::OkStatus();
}

absl::Status demonstrate() {
  sockaddr_in address = {};
  address.sin_family = AF_INET;
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  auto* generic = reinterpret_cast<sockaddr*>(&address);
  socklen_t length = sizeof address;
  const int fd = socket(AF_INET, kStream, 0);
  Rcfd listener(fd);
  if (bind(fd, generic, length) != 0 || listen(fd, 16) != 0 ||
      getsockname(fd, generic, &length) != 0) {
    return absl::ErrnoToStatus(errno, "cannot listen");
  }

  std::vector<std::unique_ptr<Rcfd>> clients;
  absl::Status status = fibers::scope([&](fibers::Scope& scope) {
    // As a daemon, the server is cancelled when this body ends.
    absl::Status step = scope.fork_daemon([&] {
      return fibers::scope([&](fibers::Scope& inner) { return serve(inner, listener); });
    });
    for (int n = 1; n <= 3 && step.ok(); ++n) {
      const int client = socket(AF_INET, kStream, 0);
      clients.push_back(std::make_unique<Rcfd>(client));
      step = connect(client, generic, length) == 0 || errno == EINPROGRESS
                 ? talk(*clients.back(), "hello " + std::to_string(n))
                 : absl::ErrnoToStatus(errno, "cannot connect");
    }
    return step;
  });
  if (!status.ok()) return status;

  int closed = 0;
  for (const auto& client : clients) closed += read_some(*client).value_or("error").empty() ? 1 : 0;
  std::cout << "the server shut down and closed " << closed << " connections\n";
  return absl::OkStatus();
}

}  // namespace

int main() {
  const absl::Status status = fibers::run(demonstrate);
  if (!status.ok()) std::cerr << status << '\n';
  return status.ok() ? 0 : 1;
}
