// A fiber whose Selector has stopped visiting an arm is served as one that still visits it.

#include "tests/channels/crowd.h"

#include <algorithm>
#include <deque>
#include <memory>
#include <vector>

#include "parley/channels/broadcast.h"
#include "parley/channels/shared_channel.h"
#include "parley/channels/ticker.h"
#include "parley/sync/semaphore.h"
#include "tests/fibers/in_fibers.h"

namespace parley::fibers {
namespace {

using namespace std::chrono_literals;

void let_all_sleep() { ASSERT_OK(sleep(1ms)); }

// Each daemon has a Selector that `add` gives an arm, and that has gone idle before each burst. The
// last `plain` of them make a plain call instead.
void expect_equal_bursts(std::size_t selectors, std::size_t plain, const Job& call,
                         const std::function<std::size_t(Selector&)>& add,
                         const std::function<void()>& burst) {
  std::vector<int> shares(selectors + plain);
  std::deque<test::Crowd> crowds(selectors);
  std::deque<std::pair<Sender<int>, Receiver<int>>> chores;
  in_fibers([&](Scope& scope) {
    for (std::size_t i = 0; i < selectors; ++i) {
      Selector& selector = crowds[i].selector;
      selector.add(on_recv(chores.emplace_back(make_queue<int>()).second, [](const auto&) {}));
      EXPECT_OK(scope.fork_daemon([&, i] {
        for (std::size_t id = add(selector); !cancelled();) {
          if (selector.select().value_or(SIZE_MAX) != id) continue;
          ++shares[i];
          selector.remove(id);
          id = add(selector);
        }
      }));
    }
    for (std::size_t i = selectors; i < shares.size(); ++i) {
      EXPECT_OK(scope.fork_daemon([&, i] {
        while (call().ok()) ++shares[i];
      }));
    }
    for (int round = 0; round < 20; ++round) {
      for (int i = 0; i < 12; ++i) {
        for (auto& ends : chores) ASSERT_OK(ends.first.send(i));
        let_all_sleep();
      }
      for (test::Crowd& crowd : crowds) EXPECT_LE(crowd.listed(), 1);
      burst();
      let_all_sleep();
    }
  });
  const auto [least, most] = std::ranges::minmax(shares);
  EXPECT_GT(least, most * 2 / 3) << selectors << " Selectors and " << plain << " plain calls";
}

TEST(IdleFibers, GetAboutEqualSharesOfABurstOfMessages) {
  for (const std::size_t plain : {0U, 1U, 3U}) {
    const auto ends = make_mpmc<int>();
    expect_equal_bursts(
        4 - plain, plain, [&] { return ends.second.recv().status(); },
        [&](Selector& selector) { return selector.add(on_recv(ends.second, [](const auto&) {})); },
        [&] {
          for (int i = 0; i < 400; ++i) ASSERT_OK(ends.first.send(i));
        });
  }
}

template <typename Ends>
void expect_equal_shares_of_room(Ends ends) {
  const int message = 1;
  for (const std::size_t plain : {0U, 1U}) {
    while (ends.first.try_send(0).ok()) continue;
    expect_equal_bursts(
        2 - plain, plain, [&] { return ends.first.send(message); },
        [&](Selector& selector) {
          return selector.add(on_send(ends.first, message, [](const absl::Status&) {}));
        },
        [&] {
          while (ends.second.try_recv().ok()) continue;
        });
  }
}

TEST(IdleFibers, GetAboutEqualSharesOfABurstOfRoom) {
  expect_equal_shares_of_room(make_bounded_mpmc<int>(100).value());
  expect_equal_shares_of_room(make_broadcast<int>(100).value());
}

// Each channel has one event, which only one of the workers can use.
void expect_equal_shares_of_a_trickle(const auto& make, bool workers_send) {
  std::vector<decltype(make())> all(300);
  std::ranges::generate(all, make);
  const int message = 1;
  std::deque<test::Crowd> crowds(4);
  std::vector<int> shares(crowds.size());
  for (auto& ends : all) {
    if (workers_send) ends.first.try_send(0).IgnoreError();
    for (std::size_t i = 0; i < crowds.size(); ++i) {
      const auto count = [&, i](const auto&) { ++shares[i]; };
      workers_send ? crowds[i].selector.add(on_send(ends.first, message, count))
                   : crowds[i].selector.add(on_recv(ends.second, count));
    }
  }
  in_fibers([&](Scope& scope) {
    for (test::Crowd& crowd : crowds) {
      ASSERT_TRUE(crowd.settle());
      EXPECT_OK(scope.fork_daemon([&] {
        while (crowd.selector.select().ok()) continue;
      }));
    }
    for (auto& ends : all) {
      let_all_sleep();
      ASSERT_OK(workers_send ? ends.second.try_recv().status() : ends.first.try_send(1));
      for (test::Crowd& crowd : crowds) ASSERT_LT(crowd.listed(), 12);
    }
    let_all_sleep();
  });
  for (const int share : shares) EXPECT_NEAR(share, 75, 5);
}

TEST(IdleFibers, GetEqualSharesOfATrickleAndVisitFewArms) {
  for (const bool send : {false, true}) {
    expect_equal_shares_of_a_trickle([] { return make_bounded_mpmc<int>(1).value(); }, send);
    expect_equal_shares_of_a_trickle([] { return make_rendezvous<int>(); }, send);
  }
  expect_equal_shares_of_a_trickle([] { return make_broadcast<int>(1).value(); }, true);
}

// The Selector has hundreds of arms ready, and gives way for one of them at a time.
void expect_no_starvation_while_giving_way(const auto& make) {
  std::vector<decltype(make())> all(300);
  std::ranges::generate(all, make);
  const int message = 1;
  Selector selector({.by_priority = true});
  for (auto& ends : all) {
    while (ends.first.try_send(0).ok()) continue;
    selector.add(on_send(ends.first, message, [](const auto&) {}));
  }
  in_fibers([&](Scope& scope) {
    EXPECT_OK(scope.fork_daemon([&] { return all.front().first.send(2); }));
    let_all_sleep();
    for (auto& ends : all) ASSERT_TRUE(ends.second.try_recv().ok() && ends.second.try_recv().ok());
    bool has_selected = false;
    start(scope, [&] { has_selected = selector.select().ok(); });
    ASSERT_FALSE(has_selected);
    for (int i = 0; i < 3 * 65 && !has_selected; ++i) {
      ASSERT_OK(all.back().first.send(i));
      ASSERT_OK(all.back().second.try_recv());
    }
    EXPECT_TRUE(has_selected);
  });
}

TEST(IdleFibers, AreNotStarvedOnOneChannelWhileTheyGiveWayForAnother) {
  expect_no_starvation_while_giving_way([] { return make_bounded_mpmc<int>(2).value(); });
  expect_no_starvation_while_giving_way([] { return make_broadcast<int>(2).value(); });
}

TEST(SelectByPriority, IsGivenNothingAfterAHigherArmHasBecomeReady) {
  for (const std::size_t capacity : {0U, 4U}) {
    auto urgent = make_queue<int>();
    const auto jobs = make_bounded_mpmc<int>(capacity).value();
    in_fibers([&](Scope& scope) {
      EXPECT_OK(scope.fork_daemon([&] { return jobs.second.recv().status(); }));
      start(scope, [&] {
        const auto ignore = [](const auto&) {};
        const auto won =
            select_by_priority(on_recv(urgent.second, ignore), on_recv(jobs.second, ignore));
        EXPECT_EQ(won.value(), 0U);
      });
      let_all_sleep();
      ASSERT_OK(urgent.first.send(1));
      ASSERT_OK(jobs.first.try_send(2));
      EXPECT_EQ(jobs.first.try_send(3).ok(), capacity != 0);
    });
  }
}

TEST(IdleFibers, AreNotStarvedByOneThatNeverHasToWait) {
  const auto jobs = make_mpmc<int>();
  test::Crowd crowd;
  bool was_served = false;
  crowd.selector.add(on_recv(jobs.second, [&](const auto&) { was_served = true; }));
  ASSERT_TRUE(crowd.settle());
  in_fibers([&](Scope& scope) {
    EXPECT_OK(scope.fork_daemon([&] { return crowd.selector.select().status(); }));
    let_all_sleep();
    ASSERT_OK(jobs.first.send(0));
    for (int i = 0; i < 65 && !was_served; ++i) {
      ASSERT_OK(jobs.first.send(i));
      ASSERT_OK(jobs.second.recv());
    }
    EXPECT_TRUE(was_served);
  });
}

TEST(IdleFibers, MayBeMetAsSoonAsTheySelectAndUntilTheyRunAgain) {
  for (const bool is_roused : {false, true}) {
    const auto meeting = make_rendezvous<int>();
    const auto jobs = make_mpmc<int>();
    test::Crowd crowd;
    int got = 0;
    crowd.selector.add(on_recv(meeting.second, [&](absl::StatusOr<int> n) { got = n.value(); }));
    crowd.selector.add(on_recv(jobs.second, [](const auto&) { ADD_FAILURE(); }));
    ASSERT_TRUE(crowd.settle());
    in_fibers([&](Scope& scope) {
      bool has_begun = false;
      EXPECT_OK(scope.fork_daemon([&] {
        has_begun = true;
        return crowd.selector.select().status();
      }));
      while (!has_begun) ASSERT_OK(yield());
      if (is_roused) {
        ASSERT_OK(jobs.first.send(1));
      }
      EXPECT_OK(meeting.first.try_send(7));
      let_all_sleep();
    });
    EXPECT_EQ(got, 7);
  }
}

TEST(FacingFibers, GetAboutEqualSharesOfThoseWhoSleepOpposite) {
  for (const auto& [senders, receivers] : {std::pair(2U, 40U), std::pair(5U, 7U)}) {
    std::vector<std::pair<SharedSender<int>, SharedReceiver<int>>> all(60);
    std::ranges::generate(all, [] { return make_rendezvous<int>(); });
    std::deque<test::Crowd> crowds(senders + receivers);
    std::vector<int> shares(senders);
    Semaphore sent(0);
    const int message = 1;
    const std::function<void(std::size_t, std::size_t)> offer = [&](std::size_t who,
                                                                    std::size_t i) {
      crowds[who].selector.add(on_send(all[i].first, message, [&, who, i](const auto&) {
        if (++shares[who] == 600) sent.release();
        offer(who, i);
      }));
    };
    in_fibers([&](Scope& scope) {
      for (std::size_t who = 0; who < crowds.size(); ++who) {
        Selector& selector = crowds[who].selector;
        for (std::size_t i = 0; i < all.size(); ++i) {
          who < senders ? offer(who, i)
                        : void(selector.add(on_recv(all[i].second, [](const auto&) {})));
        }
        const bool yields = senders == 2 && who >= senders;
        EXPECT_OK(scope.fork_daemon([&selector, yields] {
          while (!cancelled() && selector.select().ok() && (!yields || yield().ok())) continue;
        }));
      }
      EXPECT_OK(sent.acquire());
    });
    const auto [least, most] = std::ranges::minmax(shares);
    EXPECT_GT(least, most * 2 / 3) << senders << " senders";
  }
}

TEST(ArmsOnOneTicker, AreVisitedAsOneAndShareItsTicks) {
  for (const bool by_priority : {false, true}) {
    in_fibers([&](Scope& /*scope*/) {
      const auto begin = now();
      Ticker ticker = make_ticker(1s).value();
      test::Crowd crowd({.by_priority = by_priority});
      std::vector<int> wins(10);
      for (std::size_t i = 0; i < 200; ++i) {
        crowd.selector.add(
            on_recv(ticker, [&, i](const auto& tick) { wins[i / 20] += tick.ok(); }));
      }
      ASSERT_TRUE(crowd.settle());
      for (int tick = 1; tick <= 4000; ++tick) {
        ASSERT_OK(crowd.selector.select());
        ASSERT_EQ(now(), begin + tick * 1s);
        ASSERT_LE(crowd.listed(), 1);
      }
      EXPECT_NEAR(wins.front(), by_priority ? 4000 : 400, by_priority ? 0 : 130);
      EXPECT_NEAR(wins.back(), by_priority ? 0 : 400, by_priority ? 0 : 130);
    });
  }
}

TEST(ArmsOnOneTicker, FollowItWhenItIsReadReplacedOrDestroyed) {
  in_fibers([&](Scope& /*scope*/) {
    const auto begin = now();
    auto ticker = std::make_unique<Ticker>(make_ticker(10s).value());
    test::Crowd crowd;
    int ends = 0;
    for (int i = 0; i < 50; ++i) {
      crowd.selector.add(on_recv(*ticker, [&](const auto& tick) { ends += !tick.ok(); }));
    }
    ASSERT_TRUE(crowd.settle());
    ASSERT_OK(ticker->recv());
    ASSERT_OK(crowd.selector.select());
    EXPECT_EQ(now(), begin + 20s);
    ASSERT_TRUE(crowd.settle());
    *ticker = make_ticker(1s).value();
    // A coroutine that gives way asks this before its first round.
    EXPECT_EQ(internal::Access::half<internal::Selection>(crowd.selector).due(), begin + 21s);
    ASSERT_TRUE(crowd.settle());
    ticker.reset();
    for (int i = 0; i < 50; ++i) crowd.selector.remove(crowd.selector.try_select().value());
    EXPECT_EQ(ends, 50);
    EXPECT_TRUE(crowd.settle());
  });
}

TEST(ArmsOfFibers, InATeamOrFacingAnotherLoseNothingToAStopOrACancellation) {
  const auto ends = make_rendezvous<int>();
  test::Crowd sender;
  test::Crowd receiver;
  const int message = 1;
  int sent = 0;
  int received = 0;
  for (int i = 0; i < 50; ++i) {
    sender.selector.add(on_send(ends.first, message, [&](const auto&) { ++sent; }));
    receiver.selector.add(on_recv(ends.second, [&](absl::StatusOr<int> n) { received += *n; }));
  }
  for (int round = 1; round <= 50; ++round) {
    ASSERT_TRUE(test::settle_together({&sender, &receiver}));
    in_fibers([&](Scope& scope) {
      std::stop_source stop;
      EXPECT_OK(scope.fork_daemon([&] {
        EXPECT_CODE(receiver.selector.select(stop.get_token()), kAborted);
        while (receiver.selector.select().ok()) continue;
      }));
      let_all_sleep();
      stop.request_stop();
      EXPECT_CODE(sender.selector.try_select(), kUnavailable);
      EXPECT_OK(sender.selector.select());
      let_all_sleep();
    });
    EXPECT_CODE(sender.selector.try_select(), kUnavailable);
    ASSERT_EQ(std::pair(sent, received), std::pair(round, round));
  }
}

}  // namespace
}  // namespace parley::fibers
