// A checked session between two threads that block.

#include <string>

#include "bench/remote/work.h"
#include "parley/remote/client.h"
#include "parley/remote/server.h"

namespace parley::bench {
namespace {

Protocol protocol_for(const RemoteWork& work) {
  return proto::cancellable(proto::rec([&](const Protocol& again) {
    return proto::seq(proto::repeat(work.messages, proto::send<std::string>()),
                      proto::recv<std::string>(), again);
  }));
}

void serve_session(const RemoteWork& work) {
  remote::Server server = remote::make_server().value();
  const SharedReceiver<Session> sessions = server.offer("work", protocol_for(work)).value();
  announce(server.listen().value());
  Session session = sessions.recv().value();
  for (int n = 1; session.recv<std::string>().ok(); ++n) {
    if (n % work.messages == 0) session.send("answered").IgnoreError();
  }
}

void talk(benchmark::State& state, const RemoteWork& work, const std::string& address) {
  Session session = remote::make_client(address)->connect("work", protocol_for(work)).value();
  const std::string message(work.bytes, 'x');
  for ([[maybe_unused]] auto iteration : state) {
    for (int n = 0; n < work.messages; ++n) require(session.send(message).ok());
    require(session.recv<std::string>().ok());
  }
}

[[maybe_unused]] const bool kSessionsRegistered = (add_remote("parley", serve_session, talk), true);

}  // namespace
}  // namespace parley::bench
