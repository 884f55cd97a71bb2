// Objects in every state, for gdb to print. A comment `EXPRESSION => TEXT` says what it must show
// at stop_here(), and * in the text stands for anything.

#include <atomic>
#include <cstdlib>
#include <cstring>
#include <stdexcept>
#include <string>
#include <thread>
#include <utility>

#include "parley/channels/channel.h"
#include "parley/channels/oneshot.h"
#include "parley/channels/pollable.h"
#include "parley/channels/shared_channel.h"
#include "parley/pool/pool.h"
#include "parley/protocols/session.h"

namespace proto = parley::proto;

// Too large to travel unboxed in a shared channel.
struct Large {
  int id;
  char padding[300];
};

// A T that was never constructed, and whose every word is `word`.
template <typename T>
union Garbage {
  explicit Garbage(const void* word) {
    for (const void*& each : words) each = word;
  }
  ~Garbage() {}

  T object;
  const void* words[sizeof(T) / sizeof(void*)];
};

struct Junk {
  explicit Junk(const void* word)
      : sender(word),
        receiver(word),
        endpoint(word),
        oneshot(word),
        shared_sender(word),
        shared_receiver(word),
        mpsc(word),
        pollable(word),
        session(word),
        promise(word),
        resolver(word),
        future(word) {}

  Garbage<parley::Sender<int>> sender;
  Garbage<parley::Receiver<int>> receiver;
  Garbage<parley::Endpoint<int>> endpoint;
  Garbage<parley::OneShotSender<int>> oneshot;
  Garbage<parley::SharedSender<int>> shared_sender;
  Garbage<parley::SharedReceiver<int>> shared_receiver;
  Garbage<parley::MpscReceiver<int>> mpsc;
  Garbage<parley::Pollable<parley::Receiver<int>>> pollable;
  Garbage<parley::Session> session;
  Garbage<parley::Promise<int>> promise;
  Garbage<parley::Resolver<int>> resolver;
  Garbage<parley::Future<int>> future;
};

void stop_here() {}

void must(const absl::Status& status) {
  if (!status.ok()) std::abort();
}

template <typename Handle>
void send_numbers(Handle& handle, int count) {
  for (int n = 1; n <= count; ++n) must(handle.send(n));
}

int main() {
  const absl::Status reason = absl::DataLossError("a \"bad\"\ndisk");

  auto queue = parley::make_queue<int>();
  send_numbers(queue.first, 4);
  must(queue.second.recv().status());
  // queue.first => parley::Sender (3 messages, receiver open)
  // queue.second => parley::Receiver (3 messages, sender open) = {2, 3, 4}
  [[maybe_unused]] const parley::Receiver<int>& reference = queue.second;
  // reference => *parley::Receiver (3 messages, sender open) = {2, 3, 4}

  auto long_queue = parley::make_queue<int>();
  send_numbers(long_queue.first, 5000);
  for (int n = 0; n < 100; ++n) must(long_queue.second.recv().status());
  // long_queue.first => parley::Sender (4900 messages, receiver open)
  // long_queue.second => parley::Receiver (4900 messages, sender open) = {101, 102, *, 300...}

  auto bounded = parley::make_bounded_queue<int>(8).value();
  send_numbers(bounded.first, 1);
  bounded.first.cancel(reason);
  // bounded.first => parley::Sender (ended, moved from or never connected)
  // bounded.second => parley::* (1 message, capacity 8, sender cancelled "a \"bad\"\ndisk") = {1}

  auto deserted = parley::make_queue<int>();
  {
    const parley::Receiver<int> taken = std::move(deserted.second);
  }
  // deserted.first => parley::Sender (receiver destroyed)
  // deserted.second => parley::Receiver (ended, moved from or never connected)

  auto channel = parley::make_channel<int>();
  send_numbers(channel.first, 2);
  channel.first.close();
  // channel.first => parley::Endpoint (out: ended; in: 0 messages, sender open)
  // channel.second => * (out: 0 messages, receiver open; in: 2 messages, sender closed) = {1, 2}

  auto unused = parley::make_oneshot<int>();
  auto used = parley::make_oneshot<int>();
  must(used.first.send(7));
  // unused.first => parley::OneShotSender (0 messages, receiver open)
  // used.first => parley::OneShotSender (ended, moved from or never connected)
  // used.second => parley::Receiver (1 message, sender closed) = {7}

  auto pollable = parley::make_pollable(std::move(unused.second)).value();
  // pollable => parley::Pollable (fd *, 0 messages, sender open)

  auto mpsc = parley::make_mpsc<int>();
  const parley::SharedSender<int> copy = mpsc.first;
  send_numbers(copy, 1500);
  must(mpsc.second.recv().status());
  // copy => parley::SharedSender (1499 messages, 2 senders, 1 receiver)
  // mpsc.second => parley::MpscReceiver (1499 messages, 2 senders, 1 receiver) = {2, 3, *, 201...}

  auto lossy = parley::make_bounded_mpmc<int>(2, {parley::Overflow::kDropOldest}).value();
  send_numbers(lossy.first, 5);
  lossy.first.close();
  static_cast<void>(lossy.second.begin() == lossy.second.end());  // Takes one, and gives it back.
  // lossy.first => parley::SharedSender (ended, moved from or never connected)
  // lossy.second => * (2 messages, capacity 2, 3 dropped, senders closed, 1 receiver) = {4, 5}

  auto boxed = parley::make_mpmc<Large>();
  must(boxed.first.send({.id = 9, .padding = {}}));
  // boxed.second => parley::SharedReceiver (1 message, 1 sender, 1 receiver) = {{id = 9, *}}

  auto rendezvous = parley::make_rendezvous<int>();
  rendezvous.second.cancel();
  // rendezvous.first => parley::SharedSender (rendezvous, 1 sender, receivers cancelled)

  const parley::Protocol protocol = proto::cancellable(
      proto::seq(proto::repeat(2, proto::send<int>("n")),
                 proto::recv<std::string>("a name of more than 24 bytes"),
                 proto::choose({{"more", proto::send<void>()}, {"stop", proto::end()}})));
  const auto after = [&](int steps) {
    auto ends = parley::make_session(protocol);
    for (int n = 0; n < steps && n < 2; ++n) must(ends.first.send(n));
    if (steps < 3) return ends;
    for (int n = 0; n < 2; ++n) must(ends.second.recv<int>().status());
    must(ends.second.send(std::string("text")));
    if (steps > 3) must(ends.first.recv<std::string>().status());
    if (steps > 4) must(ends.first.choose(steps == 5 ? "more" : "stop"));
    return ends;
  };
  const std::pair<parley::Session, parley::Session> at[] = {after(0), after(1), after(2), after(3),
                                                            after(4), after(5), after(6)};
  // at[0].first => parley::Session (to send int "n", 0 messages, peer open)
  // at[1].first => parley::Session (to send int "n", 0 messages, peer open)
  // at[2].first => * (to receive std::string "a name of more than 24 bytes", 0 messages, peer open)
  // at[2].second => parley::Session (to receive int "n", 2 messages, peer open)
  // at[3].first => parley::Session (to receive std::string *, 1 message, peer open)
  // at[3].second => parley::Session (to offer "more" | "stop", 0 messages, peer open)
  // at[4].first => parley::Session (to choose "more" | "stop", 0 messages, peer open)
  // at[5].first => parley::Session (to send void, 0 messages, peer open)
  // at[6].first => parley::Session (finished, 0 messages, peer open)

  auto ahead = after(2);
  must(ahead.first.choose_ahead("stop"));
  // ahead.first => parley::Session (to receive std::string *, 0 messages, peer open)

  auto viewed = after(4);
  must(viewed.first.view_as(proto::cancellable(proto::choose({{"stop", proto::end()}}))));
  // viewed.first => parley::Session (to choose "stop", 0 messages, peer open)

  parley::set_logger(nullptr);
  auto broken = parley::make_bounded_session(protocol, 3).value();
  broken.first.choose("stop").IgnoreError();
  // broken.first => parley::Session (stopped: FAILED_PRECONDITION "*protocol violation*")
  // broken.second => * (to receive int "n", 0 messages, capacity 3, peer cancelled "*violation*")
  const parley::Session unconnected;
  // unconnected => parley::Session (moved from or never connected)

  auto pending = parley::make_promise<int>();
  auto resolved = parley::make_promise<int>();
  auto signalled = parley::make_promise<void>();
  auto cancelled = parley::make_promise<int>();
  must(resolved.first.resolve(42));
  must(signalled.first.resolve());
  cancelled.first.cancel(absl::NotFoundError("no key"));
  // pending.first => parley::Resolver (pending)
  // pending.second => parley::Promise (pending)
  // resolved.first => parley::Resolver (used, moved from or never connected)
  // resolved.second => parley::Promise (resolved) = {42}
  // signalled.second => parley::Promise (resolved)
  // cancelled.second => parley::Promise (resolver cancelled "no key")

  parley::Pool pool = parley::make_pool({.workers = 1}).value();
  const parley::Future<int> thrown = pool.async([]() -> int { throw std::runtime_error("oops"); });
  const parley::Future<int> ready = parley::make_ready_future(5);
  const parley::Future<void> done = parley::make_ready_future();
  const parley::Future<void> failed = parley::make_ready_future(absl::NotFoundError("no file"));
  const parley::Future<void> bare = parley::make_ready_future(absl::CancelledError());
  parley::Future<int> taken = parley::make_ready_future(6);
  must(taken.take().status());
  try {
    thrown.wait().IgnoreError();
  } catch (const std::runtime_error&) {  // NOLINT(bugprone-empty-catch)
  }
  // thrown => parley::Future (threw an exception)
  // ready => parley::Future (ready) = {5}
  // done => parley::Future (ready)
  // failed => parley::Future (failed: NOT_FOUND "no file")
  // bare => parley::Future (failed: CANCELLED)
  // taken => parley::Future (taken, moved from or without a task)

  // The one worker spins, since another thread would take its place if it blocked.
  std::atomic<int> stage = 0;
  const auto spin = [&stage] {
    if (int first = 0; stage.compare_exchange_strong(first, 1)) {
      while (stage != 2) std::this_thread::yield();
    }
  };
  const parley::Future<void> running = pool.async(spin);
  while (stage != 1) std::this_thread::yield();
  const parley::Future<void> queued = pool.async(spin);
  const parley::Future<void> waiting = pool.map(running, spin);
  // running => parley::Future (running)
  // queued => parley::Future (queued)
  // waiting => parley::Future (waiting for its inputs)

  // The test prints every member of each, and expects `invalid`.
  alignas(64) const void* zeros[256] = {};
  alignas(64) const void* ones[256];
  alignas(64) const void* loop[256];
  std::memset(ones, 0xff, sizeof(ones));
  for (const void*& word : loop) word = loop;
  const Junk garbage[] = {Junk(ones[0]), Junk(reinterpret_cast<void*>(64)), Junk(zeros), Junk(ones),
                          Junk(loop)};

  stop_here();
  stage = 2;
  must(pool.close());
}
