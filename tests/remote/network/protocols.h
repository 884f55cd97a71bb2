// The protocols that the tests share with peer.cc, as a client sees them.

#ifndef PARLEY_TESTS_REMOTE_NETWORK_PROTOCOLS_H_
#define PARLEY_TESTS_REMOTE_NETWORK_PROTOCOLS_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/cord.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"
#include "parley/protocols/session.h"

namespace parley::test {

// Any number of texts from the client.
inline Protocol upload() {
  return proto::cancellable(proto::rec([](const Protocol& again) {
    return proto::choose(
        {{"more", proto::send<std::string>().then(again)}, {"done", proto::end()}});
  }));
}

// python_test.py spells out the shape of this one.
inline Protocol clerk() {
  return proto::cancellable(proto::rec([](const Protocol& again) {
    const Protocol add = proto::send<int>("n").where("n >= 0", [](int n) { return n >= 0; });
    const Protocol words = proto::offer(
        {{"none", again}, {"some", proto::recv<std::vector<std::string>>().then(again)}});
    return proto::choose({
        {"add", proto::seq(add, proto::recv<std::int64_t>("total"), again)},
        {"split", proto::send<std::string>().then(words)},
        {"sum", proto::seq(proto::send<std::vector<double>>(), proto::recv<double>(), again)},
        {"quit", proto::end()},
    });
  }));
}

// A thousand texts from the client and then as many back, so that the server can send ahead.
inline Protocol exchange() {
  return proto::cancellable(proto::seq(proto::repeat(1000, proto::send<std::string>()),
                                       proto::repeat(1000, proto::recv<std::string>())));
}

inline std::map<std::string, Protocol> protocols_by_name() {
  return {{"clerk", clerk()},
          {"upload", upload()},
          {"download", upload().dual()},
          {"client_first", exchange()},
          {"server_first", exchange().dual()}};
}

// A reason with everything that a status can hold, and with bytes that are not UTF-8.
inline absl::Status full_reason() {
  absl::Status reason = absl::DataLossError("the disk is \xff full");
  reason.SetPayload("test/disk", absl::Cord(absl::string_view("a\0\xfe", 3)));
  reason.SetPayload("test/empty", absl::Cord());
  return reason;
}

// A text that tells its place in a stream.
inline std::string numbered(std::size_t number, std::size_t bytes) {
  std::string text = std::to_string(number);
  text.resize(bytes, static_cast<char>('a' + number % 26));
  return text;
}

// Sends numbered texts of an upload until one has to wait for long, and returns how many went.
inline std::size_t fill(Session& session, std::size_t bytes) {
  constexpr std::chrono::milliseconds kLong(100);
  std::size_t sent = 0;
  while (session.choose_with("more", numbered(sent, bytes), kLong).ok()) ++sent;
  return sent;
}

// Receives an upload to its end. Tells how many texts came in order, and what followed them.
inline std::string drain(Session& session, std::size_t bytes) {
  constexpr std::chrono::seconds kLong(20);
  for (std::size_t count = 0;; ++count) {
    absl::StatusOr<std::string> text = session.offer(kLong);
    if (text.ok() && *text == "done") return absl::StrCat(count, " and the end");
    if (text.ok()) text = session.recv<std::string>(kLong);
    if (!text.ok()) {
      const absl::Status reason = cancel_reason(text.status());
      if (reason == full_reason()) return absl::StrCat(count, " and the reason");
      return absl::StrCat(count, " and ", text.status().ToString());
    }
    if (*text != numbered(count, bytes)) return absl::StrCat(count, " and a wrong one");
  }
}

}  // namespace parley::test

#endif  // PARLEY_TESTS_REMOTE_NETWORK_PROTOCOLS_H_
