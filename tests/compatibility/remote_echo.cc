// A server and its client in one process, with a type that has a codec of its own.

#include <chrono>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "parley/remote/client.h"
#include "parley/remote/server.h"

namespace {

struct Mark {
  char letter;
};

}  // namespace

template <>
struct parley::Codec<Mark> {
  static std::string name() { return "school.Mark"; }
  static void encode(const Mark& mark, std::string& out) { out += mark.letter; }
  static std::optional<Mark> decode(std::string_view bytes) {
    return bytes.size() == 1 ? std::optional(Mark{bytes[0]}) : std::nullopt;
  }
};

int main() {
  namespace proto = parley::proto;
  namespace remote = parley::remote;
  const parley::Protocol exam = proto::send<std::vector<int>>().then(proto::recv<Mark>());
  const remote::Limits limits = {.message_bytes = 100,
                                 .sessions = 8,
                                 .handshake = absl::Seconds(30),
                                 .silence = absl::Seconds(30),
                                 .linger = absl::Seconds(30)};

  remote::Server server = remote::make_server(limits).value();
  const parley::SharedReceiver<parley::Session> sessions = server.offer("exam", exam).value();
  const std::string address = server.listen("127.0.0.1:0").value();
  const remote::Client client =
      remote::make_client(address, {.credentials = nullptr, .limits = limits}).value();

  const absl::Status refused = client.connect("holiday", exam).status();
  if (!absl::IsCancelled(refused) || !absl::IsNotFound(parley::cancel_reason(refused))) return 1;

  parley::Session pupil =
      client.connect("exam", exam, std::chrono::seconds(30), {.history = 4}).value();
  parley::Session teacher = sessions.recv().value();
  if (!absl::IsResourceExhausted(pupil.send(std::vector<int>(26)))) return 2;
  if (!pupil.send(std::vector<int>{4, 2}).ok()) return 3;
  if (teacher.recv<std::vector<int>>().value().size() != 2 || !teacher.send(Mark{'A'}).ok())
    return 4;
  if (pupil.recv<Mark>().value().letter != 'A' || !pupil.finished()) return 5;
  server.close();
  return absl::IsOutOfRange(sessions.recv().status()) ? 0 : 6;
}
