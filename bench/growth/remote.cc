// Remote sessions, with both ends in the job's process.

#include <cstddef>
#include <string>
#include <utility>
#include <vector>

#include "bench/growth/harness.h"
#include "parley/channels/selector.h"
#include "parley/protocols/select.h"
#include "parley/remote/client.h"
#include "parley/remote/server.h"

namespace parley::bench {
namespace {

using Ends = std::pair<Session, Session>;

struct Service {
  explicit Service(Protocol offered) : protocol(std::move(offered)) { start_clock(); }

  Ends open(const remote::Client& by) const {
    return {by.connect("it", protocol).value(), sessions.recv().value()};
  }

  const Protocol protocol;
  remote::Server server = remote::make_server({.sessions = 100'000}).value();
  const SharedReceiver<Session> sessions = server.offer("it", protocol).value();
  const std::string address = server.listen().value();
  const remote::Client client = remote::make_client(address).value();
};

Protocol exchange() { return proto::send<int>().then(proto::recv<int>()); }

void answer(Ends& ends) {
  check(ends.second.recv<int>().ok() && ends.second.send(1).ok() && ends.first.recv<int>().ok());
}

void round_trips(int count) {
  const Service service(proto::repeat(count, exchange()));
  Ends ends = service.open(service.client);
  for (int i = 0; i < count; ++i) {
    check(ends.first.send(i));
    answer(ends);
  }
  note_retained_heap();
}

void stream(int count) {
  const Service service(proto::repeat(count, proto::send<std::string>()));
  Ends ends = service.open(service.client);
  const std::string text(1000, 'x');
  on_fibers(2, [&](int end) {
    for (int i = 0; i < count; ++i) {
      check(end == 0 ? ends.first.send(text) : ends.second.recv<std::string>().status());
    }
  });
  note_retained_heap();
}

void sessions_in_turn(int count) {
  const Service service(exchange());
  for (int i = 0; i < count; ++i) {
    Ends ends = service.open(service.client);
    check(ends.first.send(i));
    answer(ends);
  }
  note_retained_heap();
}

template <bool ClientEach>
void sessions_at_once(int count) {
  const Service service(exchange());
  std::vector<Ends> all;
  all.reserve(static_cast<std::size_t>(count));
  for (int i = 0; i < count; ++i) {
    all.push_back(
        service.open(ClientEach ? remote::make_client(service.address).value() : service.client));
  }
  for (Ends& ends : all) check(ends.first.send(1));
  for (Ends& ends : all) answer(ends);
}

void remote_arms(int count) {
  const Service service(proto::send<int>());
  std::vector<Ends> all(static_cast<std::size_t>(count));
  Selector selector;
  for (std::size_t id = 0; id < all.size(); ++id) {
    all[id] = service.open(service.client);
    selector.add(on_recv<int>(all[id].second, [&, id](const absl::StatusOr<int>& got) {
      check(got);
      selector.remove(id);
    }));
  }
  for (Ends& ends : all) check(ends.first.send(1).ok() && selector.select().ok());
}

}  // namespace

Jobs remote_jobs() {
  return {
      {"Remote session: round trips", 1'000, round_trips, kLinear, kConstant},
      {"Remote session: a stream of 1 KB messages", 30'000, stream, kLinear, kConstant},
      {"Remote sessions, one after another", 500, sessions_in_turn, kLinear, kConstant},
      {"Remote sessions that live at once", 1'000, sessions_at_once<false>},
      {"Remote clients that live at once", 100, sessions_at_once<true>},
      {"`Selector`, one ready at a time: remote sessions", 1'000, remote_arms},
  };
}

}  // namespace parley::bench
