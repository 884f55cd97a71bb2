// A fiber whose Selector has stopped visiting an arm is served as one that still visits it.

#include "tests/channels/crowd.h"

#include <algorithm>
#include <deque>
#include <vector>

#include "parley/channels/broadcast.h"
#include "parley/channels/shared_channel.h"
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

}  // namespace
}  // namespace parley::fibers
