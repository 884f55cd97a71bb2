// A consumer that needs nothing but Abseil.

#include "parley/channels/select.h"
#include "parley/channels/shared_channel.h"

int main() {
  auto [tx, rx] = parley::make_mpsc<int>();
  int received = 0;
  const bool done =
      tx.send(7).ok() && parley::select(parley::on_recv(rx, [&](const absl::StatusOr<int>& n) {
                           received = n.value_or(0);
                         })).ok();
  return done && received == 7 ? 0 : 1;
}
