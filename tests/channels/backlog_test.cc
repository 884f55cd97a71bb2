// A Selector with many arms on one channel.

#include <algorithm>
#include <numeric>
#include <random>
#include <set>
#include <vector>

#include "parley/channels/shared_channel.h"
#include "tests/channels/crowd.h"
#include "tests/support/outcomes.h"

namespace parley::test {
namespace {

TEST(ArmsOnOneHandle, AreNotAllVisitedAndEachSendIsMadeOnce) {
  constexpr int kSends = 500;
  for (const bool by_priority : {false, true}) {
    auto ends = make_bounded_queue<int>(1).value();
    Crowd crowd({.by_priority = by_priority});
    ASSERT_TRUE(crowd.settle());
    std::vector<int> all(kSends);
    std::iota(all.begin(), all.end(), 0);
    for (const int& message : all) {
      crowd.selector.add(
          on_send(ends.first, message, [](const absl::Status& sent) { EXPECT_OK(sent); }));
    }
    std::vector<int> got;
    while (crowd.selector.try_select().ok()) {
      EXPECT_CODE(crowd.selector.try_select(), kUnavailable);
      EXPECT_LE(crowd.listed(), 32);
      got.push_back(ends.second.try_recv().value());
    }
    if (!by_priority) std::ranges::sort(got);
    EXPECT_EQ(got, all);
  }
}

TEST(ArmsOnOneHandle, ReceiveAboutEquallyOften) {
  constexpr int kEach = 100;
  auto ends = make_queue<int>();
  Selector selector;
  std::vector<int> wins(200);
  for (int& count : wins) selector.add(on_recv(ends.second, [&](const auto&) { ++count; }));
  for (std::size_t i = 0; i < kEach * wins.size(); ++i) {
    ASSERT_OK(ends.first.send(1));
    ASSERT_OK(selector.try_select());
  }
  const auto [least, most] = std::ranges::minmax(wins);
  EXPECT_GT(least, kEach * 3 / 4);
  EXPECT_LT(most, kEach * 4 / 3);
}

TEST(ArmsOnOneHandle, AgreeWithASequentialModelAsTheyComeAndGo) {
  for (const bool by_priority : {false, true}) {
    auto ends = make_channel<int>();
    Selector selector({.by_priority = by_priority});
    std::set<std::size_t> receives;
    std::minstd_rand random;
    const int message = 1;
    for (int step = 0; step < 6000; ++step) {
      if (random() % 10 < (step / 1000 % 2 == 0 ? 6U : 3U)) {
        receives.insert(selector.add(on_recv(ends.first, [](const auto&) {})));
      } else if (!receives.empty()) {
        const auto gone = std::next(receives.begin(), std::ptrdiff_t(random() % receives.size()));
        ASSERT_TRUE(selector.remove(receives.extract(gone).value()));
      }
      const std::size_t send = selector.add(on_send(ends.first, message, [](const auto&) {}));
      ASSERT_EQ(selector.try_select().value(), send);
      ASSERT_OK(ends.second.try_recv());
      if (receives.empty()) continue;
      ASSERT_OK(ends.second.send(step));
      const std::size_t won = selector.try_select().value();
      ASSERT_TRUE(by_priority ? won == *receives.begin() : receives.contains(won));
    }
  }
}

TEST(ArmsOnOneRendezvous, AreMetByPriority) {
  for (const bool through_copies : {false, true}) {
    const auto ends = make_rendezvous<int>();
    const std::vector copies(8, ends.first);
    const int messages[] = {0, 1, 2, 3, 4, 5, 6, 7};
    Crowd crowd({.by_priority = true});
    for (std::size_t id = 0; through_copies && crowd.selector.remove(id);) ++id;
    for (std::size_t i = 0; i < copies.size(); ++i) {
      crowd.selector.add(on_send(copies[through_copies ? i : 0], messages[i], [](const auto&) {}));
      if (i == 3 && !through_copies) {
        ASSERT_TRUE(crowd.settle());
      }
    }
    for (const int message : messages) {
      const Task task = crowd.select_later();
      EXPECT_EQ(ends.second.try_recv().value(), message);
    }
  }
}

}  // namespace
}  // namespace parley::test
