// Broadcasts, watches and tickers in fibers, on a virtual clock.

#include <algorithm>
#include <memory>
#include <random>
#include <vector>

#include "parley/channels/broadcast.h"
#include "parley/channels/selector.h"
#include "parley/channels/ticker.h"
#include "parley/channels/watch.h"
#include "tests/fibers/in_fibers.h"

namespace parley::fibers {
namespace {

using namespace std::chrono_literals;
using Time = std::chrono::steady_clock::time_point;

TEST(BroadcastInFibers, SendersThatContendGetAboutEqualShares) {
  for (const std::size_t capacity : {1U, 3U, 64U}) {
    for (const std::size_t count : {2U, 7U}) {
      for (const bool selects : {false, true}) {
        auto ends = make_broadcast<int>(capacity).value();
        const auto send = [&] {
          return selects ? select(on_send(ends.first, 1, [](const absl::Status&) {})).status()
                         : ends.first.send(1);
        };
        std::vector<int> shares(count);
        in_fibers([&](Scope& scope) {
          for (int& share : shares) {
            EXPECT_OK(scope.fork_daemon([&] {
              while (send().ok() && !cancelled()) ++share;
            }));
          }
          for (int i = 0; i < 3000; ++i) ASSERT_OK(ends.second.recv());
        });
        const auto [least, most] = std::ranges::minmax(shares);
        EXPECT_GT(least, most * 2 / 3) << capacity << ' ' << count << ' ' << selects;
      }
    }
  }
}

TEST(BroadcastInFibers, ACancelledWaitTakesNothing) {
  for (const int yields : {0, 3}) {  // It is still lingering, or asleep.
    in_fibers([&](Scope& scope) {
      auto ends = make_broadcast<int>(1).value();
      ASSERT_OK(ends.first.send(1));
      BroadcastReceiver<int> late = ends.first.subscribe();
      std::stop_source stop;
      start(scope, [&] { EXPECT_CODE(ends.first.send(2, stop.get_token()), kAborted); });
      for (int i = 0; i < yields; ++i) ASSERT_OK(yield());
      stop.request_stop();
      EXPECT_EQ(ends.second.recv().value(), 1);
      EXPECT_OK(sleep(1s));

      stop = {};
      start(scope, [&] { EXPECT_CODE(late.recv(stop.get_token()), kAborted); });
      for (int i = 0; i < yields; ++i) ASSERT_OK(yield());
      stop.request_stop();
      EXPECT_OK(ends.first.try_send(3));
      EXPECT_OK(sleep(1s));
      EXPECT_EQ(late.try_recv().value(), 3);
    });
  }
}

TEST(BroadcastInFibers, ADeadlockNamesTheSlowSubscriber) {
  const auto ends = make_broadcast<int>(1).value();
  ASSERT_OK(ends.first.send(1));
  const Block body = [&](Scope&) { return ends.first.send(2); };
  EXPECT_TRUE(test::says(run(body, {.isolated = true}), "a slow subscriber"));
}

TEST(WatchInFibers, UpdatesThatBlockTakeTurns) {
  auto ends = make_watch(0);
  std::vector<int> order;
  in_fibers([&](Scope& scope) {
    for (int id = 0; id < 3; ++id) {
      start(scope, [&, id] {
        for (int i = 0; i < 3; ++i) {
          EXPECT_OK(ends.first.update([&](int& n) {
            EXPECT_OK(sleep(1s));
            order.push_back(id);
            ++n;
          }));
        }
      });
    }
  });
  EXPECT_EQ(order, (std::vector{0, 1, 2, 0, 1, 2, 0, 1, 2}));
  EXPECT_EQ(ends.second.recv().value(), 9);
}

TEST(TickerInFibers, SkipsWhatItMissedAndStaysOnItsGrid) {
  in_fibers([](Scope&) {
    const Time begin = now();
    Ticker ticker = make_ticker(10s).value();
    EXPECT_CODE(ticker.recv(9s), kDeadlineExceeded);
    EXPECT_EQ(ticker.recv().value(), begin + 10s);
    EXPECT_EQ(now(), begin + 10s);
    EXPECT_OK(sleep(35s));
    EXPECT_EQ(ticker.try_recv().value(), begin + 40s);
    EXPECT_CODE(ticker.try_recv(), kUnavailable);
    EXPECT_EQ(ticker.recv(5s).value(), begin + 50s);
  });
}

// Each step selects, lets time pass, or changes a ticker behind the selector's back.
TEST(TickerInFibers, ASelectorAgreesWithASequentialModel) {
  struct Entry {
    std::unique_ptr<Ticker> ticker = std::make_unique<Ticker>();
    std::chrono::seconds period = {};
    Time next = Time::min();  // If it has ended.
    std::size_t id = 0;
  };
  for (unsigned seed = 0; seed < 80; ++seed) {
    SCOPED_TRACE(seed);
    in_fibers([&](Scope&) {
      std::mt19937 random(seed);
      const bool by_priority = seed % 2 == 0;
      std::vector<Entry> entries(1 + random() % 6);
      Selector selector({.by_priority = by_priority});
      for (unsigned i = 0; i < seed / 40 * 40; ++i) {  // So many that idle tickers are not visited.
        selector.add(on_timer(absl::InfiniteDuration(), [] {}));
      }
      const auto restart = [&](Entry& entry) {
        entry.period = std::chrono::seconds(1 + random() % 5);
        entry.next = now() + entry.period;
        *entry.ticker = make_ticker(entry.period).value();
      };
      const auto check = [&](Entry& entry, const absl::StatusOr<Time>& tick) {
        ASSERT_EQ(absl::IsFailedPrecondition(tick.status()), entry.next == Time::min());
        if (entry.next == Time::min()) return restart(entry);
        ASSERT_EQ(tick.ok(), entry.next <= now());
        while (entry.next <= now()) entry.next += entry.period;
        ASSERT_EQ(tick.value_or(entry.next - entry.period), entry.next - entry.period);
      };
      const auto add = [&](Entry& entry) {
        entry.id = selector.add(on_recv(*entry.ticker, [&](const absl::StatusOr<Time>& tick) {
          EXPECT_FALSE(absl::IsUnavailable(tick.status()));
          check(entry, tick);
        }));
      };
      for (Entry& entry : entries) add(entry);
      for (int step = 0; step < 200; ++step) {
        Entry& entry = entries[random() % entries.size()];
        const auto choice = random() % 16;
        if (choice == 0) {
          restart(entry);
        } else if (choice == 1) {
          entry.ticker->cancel();
          entry.next = Time::min();
        } else if (choice == 2) {
          check(entry, entry.ticker->try_recv());
        } else if (choice == 3) {
          entry.ticker = std::make_unique<Ticker>();
          ASSERT_TRUE(selector.remove(entry.id));
          restart(entry);
          add(entry);
        } else if (choice < 6) {
          ASSERT_OK(sleep(std::chrono::milliseconds(random() % 7000)));
        } else {
          const Time due =
              std::max(now(), std::ranges::min_element(entries, {}, &Entry::next)->next);
          std::size_t first = SIZE_MAX;
          for (const Entry& one : entries)
            first = std::min(first, one.next <= due ? one.id : first);
          const std::size_t id = selector.select().value();
          ASSERT_EQ(now(), due);
          ASSERT_TRUE(!by_priority || id == first);
        }
      }
    });
  }
}

}  // namespace
}  // namespace parley::fibers
