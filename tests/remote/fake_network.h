// Clients and a server joined as gRPC would join them: two threads deliver the events, and a write
// waits while the peer has not read the frame before it.

#ifndef PARLEY_TESTS_REMOTE_FAKE_NETWORK_H_
#define PARLEY_TESTS_REMOTE_FAKE_NETWORK_H_

#include <array>
#include <functional>
#include <memory>
#include <mutex>
#include <string_view>
#include <thread>
#include <vector>

#include "parley/channels/shared_channel.h"
#include "parley/remote/client.h"
#include "parley/remote/internal/desk.h"

namespace parley::test {

class FakeCall;

class FakeNetwork {
 public:
  explicit FakeNetwork(const remote::Limits& limits = {});

  // Its clients and their sessions have gone.
  ~FakeNetwork();

  SharedReceiver<Session> offer(std::string_view name, const Protocol& protocol);
  remote::Client client(const remote::Limits& limits = {});

  // The client's end and the server's.
  std::pair<Session, Session> connect(const Protocol& protocol);

  // Fails every call, as a lost connection does.
  void cut();
  void close_server();

 private:
  class Dialler;

  std::shared_ptr<internal::relaying::Desk> desk_;
  std::once_flag closing_;
  std::mutex mutex_;
  std::vector<std::weak_ptr<FakeCall>> calls_;
  SharedSender<std::function<void()>> events_;
  std::array<std::jthread, 2> threads_;
};

}  // namespace parley::test

#endif  // PARLEY_TESTS_REMOTE_FAKE_NETWORK_H_
