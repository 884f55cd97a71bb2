// A ticker paces readings, which are broadcast to two pool tasks, and a watch sums them up.

#include <chrono>
#include <utility>

#include "parley/channels/broadcast.h"
#include "parley/channels/select.h"
#include "parley/channels/ticker.h"
#include "parley/channels/watch.h"
#include "parley/pool/pool.h"

int main() {
  auto [readings, first] = parley::make_broadcast<int>(2).value();
  auto [total, totals] = parley::make_watch<int>(0);
  parley::Pool pool = parley::make_pool({.workers = 1}).value();
  const auto add_up = [&](parley::BroadcastReceiver<int> in, parley::WatchSender<int> out) {
    return pool.async([in = std::move(in), out = std::move(out)]() mutable {
      for (const int n : in) out.update([n](int& sum) { sum += n; }).IgnoreError();
      out.close();
      return in.status();
    });
  };
  const auto one = add_up(std::move(first), total);
  const auto two = add_up(readings.subscribe(), total);
  total.close();
  if (readings.subscribers() != 2 || readings.capacity() != 2U) return 1;

  parley::Ticker ticker = parley::make_ticker(std::chrono::microseconds(100)).value();
  for (int n = 1; n <= 10; ++n) {
    const absl::StatusOr<std::chrono::steady_clock::time_point> tick = ticker.recv();
    if (!tick.ok() || !readings.send(n).ok()) return 2;
  }
  readings.close();

  int last = totals.get().value();
  for (const int sum : totals) last = sum;
  if (last != 110 || !totals.status().ok() || !one.get().ok() || !two.get().ok()) return 3;

  auto [tx, rx] =
      parley::make_broadcast<int>(1, {.overflow = parley::Overflow::kDropOldest}).value();
  if (!tx.try_send(1).ok() || !tx.try_send(2).ok() || tx.dropped() != 1) return 4;
  absl::Status gap;
  const auto note = [&](const absl::StatusOr<int>& result) { gap = result.status(); };
  if (!parley::select(parley::on_recv(rx, note)).ok() || !absl::IsDataLoss(gap)) return 5;
  return parley::missed_messages(gap) == 1 && rx.missed() == 1 && *rx.try_recv() == 2 ? 0 : 6;
}
