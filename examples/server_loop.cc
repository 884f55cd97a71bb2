// A server that selects over requests, a timer and a shutdown promise.

#include <chrono>
#include <iostream>
#include <thread>
#include <vector>

#include "parley/channels/select.h"
#include "parley/channels/shared_channel.h"

namespace {

using namespace std::chrono_literals;

struct Request {
  int n;
  parley::OneShotSender<int> reply;
};

void serve(parley::MpscReceiver<Request> requests, const parley::Promise<void>& shutdown,
           parley::Resolver<void> heartbeat) {
  int served = 0;
  auto next_beat = std::chrono::steady_clock::now() + 10ms;
  for (bool running = true; running;) {
    parley::select(
        parley::on_recv(requests,
                        [&](absl::StatusOr<Request> request) {
                          running = request.ok();
                          if (running && request->reply.send(request->n * request->n).ok())
                            ++served;
                        }),
        parley::on_timer(next_beat,
                         [&] {
                           heartbeat.resolve().IgnoreError();  // Only the first is reported.
                           next_beat += 10ms;
                         }),
        parley::on_ready(shutdown, [&](const absl::Status& /*why*/) { running = false; }))
        .IgnoreError();
  }
  std::cout << "served " << served << " requests\n";
  requests.cancel(absl::UnavailableError("the server has shut down"));
}

absl::StatusOr<int> square(const parley::SharedSender<Request>& server, int n) {
  auto [reply, answer] = parley::make_oneshot<int>();
  if (absl::Status sent = server.send({n, std::move(reply)}); !sent.ok()) return sent;
  return answer.recv();
}

}  // namespace

int main() {
  auto requests = parley::make_bounded_mpsc<Request>(16).value();
  auto [stop, shutdown] = parley::make_promise<void>();
  auto [beat, heartbeat] = parley::make_promise<void>();
  std::jthread server(serve, std::move(requests.second), shutdown, std::move(beat));
  {
    std::vector<std::jthread> clients(3);
    for (std::jthread& client : clients) {
      client = std::jthread([&] {
        for (int n = 0; n < 100; ++n) square(requests.first, n).IgnoreError();
      });
    }
  }
  std::cout << "12 squared is " << square(requests.first, 12).value() << '\n';
  std::cout << "heartbeat: " << heartbeat.wait() << '\n';
  stop.resolve().IgnoreError();
  server.join();
  std::cout << parley::cancel_reason(square(requests.first, 1).status()).ToString() << '\n';
}
