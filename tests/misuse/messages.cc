#include <mutex>

#include "parley/channels/channel.h"
#include "parley/channels/selector.h"
#include "parley/fibers/fibers.h"
#include "parley/pool/pool.h"
#include "parley/protocols/session.h"
#include "parley/queues/mpmc_queue.h"

void misuse(parley::Session& session, std::unique_ptr<int>& pointer) {
  // error: absl::Status cannot be a message
  auto statuses = parley::make_queue<absl::Status>();
  // error: a message must be movable
  auto mutexes = parley::make_channel<int, std::mutex>();
  // error: a message is a plain value type
  auto step = parley::proto::send<const int&>();
  // error: this type cannot be copied. Use std::move
  auto sent = session.send(pointer);
  // error: requires  Storable<T>
  parley::MpmcQueue<std::mutex> queue;
  auto [tx, rx] = parley::make_queue<int>();
  // error: the handler of a select arm returns void
  auto arm = parley::on_recv(rx, [](int) {});
  // error: Use on_send_from
  parley::Selector().add(parley::on_send(tx, 1, [](absl::Status) {}));
  // error: a message is a plain value type
  auto nothing = parley::make_oneshot<void>();
  // error: For a result or a status, use async()
  auto spawned = parley::make_pool()->spawn([] { return absl::OkStatus(); });
  // error: for a value, use fork_promise()
  auto ran = parley::fibers::run([](parley::fibers::Scope& s) { return s.fork([] { return 1; }); });
  // error: other clocks can jump
  auto received = session.recv<int>(std::chrono::system_clock::now());
}
