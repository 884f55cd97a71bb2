// A Selector with many arms on one channel.

#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <numeric>
#include <random>
#include <set>
#include <vector>

#include "parley/channels/broadcast.h"
#include "parley/channels/shared_channel.h"
#include "tests/channels/crowd.h"
#include "tests/support/heap.h"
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
      for (int i = 0; i < 3; ++i) EXPECT_CODE(crowd.selector.try_select(), kUnavailable);
      EXPECT_LE(crowd.listed(), 1);
      got.push_back(ends.second.try_recv().value());
    }
    if (!by_priority) std::ranges::sort(got);
    EXPECT_EQ(got, all);
  }
}

TEST(ArmsOnOneHandle, ReceiveAboutEquallyOften) {
  constexpr int kEach = 1000;
  auto ends = make_queue<int>();
  Selector selector;
  std::vector<int> wins(50);
  for (int& count : wins) selector.add(on_recv(ends.second, [&](const auto&) { ++count; }));
  for (std::size_t i = 0; i < kEach * wins.size(); ++i) {
    ASSERT_OK(ends.first.send(1));
    ASSERT_OK(selector.try_select());
    EXPECT_CODE(selector.try_select(), kUnavailable);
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

TEST(ArmsOnOneChannel, HaveAChanceEachAgainstThoseOnOthers) {
  constexpr int kRounds = 3000;
  constexpr int kSizes[] = {10, 1, 120, 60, 9};
  std::vector<std::pair<SharedSender<int>, SharedReceiver<int>>> all(std::size(kSizes));
  std::ranges::generate(all, [] { return make_mpmc<int>(); });
  Crowd crowd;
  std::vector<int> wins(all.size());
  for (std::size_t i = 0; i < all.size(); ++i) {
    for (int arm = 0; arm < kSizes[i]; ++arm) {
      crowd.selector.add(on_recv(all[i].second, [&, i](const auto&) { ++wins[i]; }));
    }
  }
  ASSERT_TRUE(crowd.settle());
  // The first channel stays empty, so that some draws miss.
  for (int round = 0; round < kRounds; ++round) {
    for (std::size_t i = 1; i < all.size(); ++i) ASSERT_OK(all[i].first.send(1));
    ASSERT_OK(crowd.selector.try_select());
  }
  for (std::size_t i = 1; i < all.size(); ++i) {
    const double expected = kRounds * kSizes[i] / 190.0;
    EXPECT_NEAR(wins[i], expected, 7 * std::sqrt(expected)) << i;
  }
}

TEST(ArmsOnOneChannel, HaveTheirChanceHoweverLateTheyCame) {
  constexpr int kRounds = 400;
  const auto ends = make_rendezvous<int>();
  int late_wins = 0;
  for (int round = 0; round < kRounds; ++round) {
    Crowd crowd;
    for (int i = 0; i < 3; ++i) crowd.selector.add(on_recv(ends.second, [](const auto&) {}));
    ASSERT_TRUE(crowd.settle());
    crowd.selector.add(on_recv(ends.second, [&](const auto&) { ++late_wins; }));
    const Task task = crowd.select_later();
    ASSERT_OK(ends.first.try_send(1));
  }
  EXPECT_NEAR(late_wins, kRounds / 4.0, kRounds / 7.0);
}

// `make` gives two ends, on which no send can be made but for each receive.
template <typename Make>
void expect_copies_to_be_listed_as_one(Make make) {
  auto ends = make();
  while (ends.first.try_send(0).ok()) continue;
  const std::vector copies(100, ends.first);
  Crowd crowd;
  const int message = 1;
  for (const auto& copy : copies) crowd.selector.add(on_send(copy, message, [](const auto&) {}));
  ASSERT_TRUE(crowd.settle());
  for (std::size_t i = 0; i < copies.size(); ++i) {
    const Task task = crowd.select_later();
    ASSERT_OK(ends.second.try_recv());
    ASSERT_TRUE(task.done());
    EXPECT_LE(crowd.listed(), 1);
  }
}

TEST(ArmsThroughCopies, AreListedAsOne) {
  expect_copies_to_be_listed_as_one([] { return make_bounded_mpmc<int>(1).value(); });
  expect_copies_to_be_listed_as_one([] { return make_rendezvous<int>(); });
  expect_copies_to_be_listed_as_one([] { return make_broadcast<int>(1).value(); });
}

TEST(ArmsThroughCopies, AgreeWithASequentialModelAsTheirHandlesChange) {
  for (const bool by_priority : {false, true}) {
    const std::array all = {make_mpmc<int>(), make_mpmc<int>(), make_mpmc<int>()};
    struct Copy {
      SharedReceiver<int> handle;
      std::size_t channel = 0;
    };
    std::map<std::size_t, Copy> copies;
    Selector selector({.by_priority = by_priority});
    std::size_t next_id = 0;
    std::minstd_rand random;
    for (int step = 0; step < 6000; ++step) {
      const std::size_t channel = random() % all.size();
      const auto choice = random() % 10;
      if (copies.empty() || choice < (step / 1000 % 2 == 0 ? 3U : 1U)) {
        const Copy& copy = copies[next_id++] = {all[channel].second, channel};
        selector.add(on_recv(copy.handle, [](const auto& n) { EXPECT_OK(n); }));
        continue;
      }
      const auto some = std::next(copies.begin(), std::ptrdiff_t(random() % copies.size()));
      if (choice < 5) some->second = {all[channel].second, channel};
      if (choice == 5 || (choice == 2 && step / 1000 % 2 != 0)) {
        ASSERT_TRUE(selector.remove(copies.extract(some).key()));
      }
      if (choice < 6) continue;
      EXPECT_CODE(selector.try_select(), kUnavailable);
      const auto first =
          std::ranges::find(copies, channel, [](auto& c) { return c.second.channel; });
      if (choice == 6 || first == copies.end()) continue;
      ASSERT_OK(all[channel].first.send(step));
      const std::size_t won = selector.try_select().value();
      ASSERT_TRUE(by_priority ? won == first->first : copies.at(won).channel == channel);
    }
  }
}

TEST(ArmsThroughCopies, AreNotLostIfThereIsNoMemoryForATeam) {
  for (int successes = 0; successes < 16; ++successes) {
    const auto ends = make_mpmc<int>();
    std::vector copies(3, ends.second);
    Crowd crowd;
    EXPECT_CODE(ends.second.try_recv(), kUnavailable);
    ASSERT_TRUE(crowd.settle());
    const std::size_t first = crowd.selector.size();
    for (const auto& copy : copies) crowd.selector.add(on_recv(copy, [](const auto&) {}));
    {
      const FailAllocation failure(successes);
      for (int i = 0; i < 3; ++i) EXPECT_CODE(crowd.selector.try_select(), kUnavailable);
      EXPECT_TRUE(failure.happened());
    }
    for (std::size_t i = 0; i < copies.size(); ++i) {
      ASSERT_TRUE(crowd.settle());
      copies[i].cancel();
      EXPECT_EQ(crowd.selector.try_select().value(), first + i);
      crowd.selector.remove(first + i);
    }
  }
}

TEST(ArmsOnOneRendezvous, AreMetByPriority) {
  const int messages[] = {0, 1, 2, 3, 4, 5, 6, 7};
  for (const bool through_copies : {false, true}) {
    for (std::size_t settled = 0; settled <= std::size(messages); ++settled) {
      const auto ends = make_rendezvous<int>();
      const std::vector copies(8, ends.first);
      Crowd crowd({.by_priority = true});
      for (std::size_t i = 0; i < copies.size(); ++i) {
        crowd.selector.add(
            on_send(copies[through_copies ? i : 0], messages[i], [](const auto&) {}));
        if (i == settled) {
          ASSERT_TRUE(crowd.settle());
        }
      }
      for (const int message : messages) {
        const Task task = crowd.select_later();
        EXPECT_EQ(ends.second.try_recv().value(), message);
      }
    }
  }
}

TEST(ArmsOnOneRendezvous, AreMetByPriorityThroughCopiesInASmallSelector) {
  const int messages[] = {0, 1, 2, 3, 4, 5, 6, 7};
  const auto ends = make_rendezvous<int>();
  const std::vector copies(8, ends.first);
  Selector selector({.by_priority = true});
  for (std::size_t i = 0; i < copies.size(); ++i) {
    selector.add(on_send(copies[i], messages[i], [](const auto&) {}));
  }
  for (const int message : messages) {
    const Task task = select_later(selector, [](const Job& job) { job(); });
    EXPECT_EQ(ends.second.try_recv().value(), message);
  }
}

TEST(ArmsOnOneRendezvous, AreMetByPriorityWhenTheFirstComesThereLast) {
  const auto ends = make_rendezvous<int>();
  const auto elsewhere = make_rendezvous<int>();
  SharedReceiver<int> first = elsewhere.second;
  Crowd crowd({.by_priority = true});
  crowd.selector.add(on_recv(first, [](const auto&) {}));
  crowd.selector.add(on_recv(ends.second, [](const auto&) { ADD_FAILURE(); }));
  ASSERT_TRUE(crowd.settle());
  first = ends.second;
  for (int i = 0; i < 40; ++i) {
    const Task task = crowd.select_later();
    EXPECT_OK(ends.first.try_send(i));
  }
}

TEST(Weights, AgreeWithASequentialModel) {
  internal::Weights weights;
  std::vector<std::size_t> model;
  std::minstd_rand random;
  for (int step = 0; step < 3000; ++step) {
    if (step % 50 == 0) {
      const std::size_t size = 1 + random() % 70;
      for (std::size_t place = size; place < model.size(); ++place) weights.exchange(place, 0);
      weights.resize(size);
      model.resize(size);
    }
    const std::size_t changed = random() % model.size();
    const std::size_t weight = random() % 4;
    ASSERT_EQ(weights.exchange(changed, weight), std::exchange(model[changed], weight));
    std::size_t sum = 0;
    for (std::size_t place = 0; place < model.size(); ++place) {
      ASSERT_EQ(weights.sum_before(place), sum);
      for (std::size_t unit = 0; unit < model[place]; ++unit) {
        ASSERT_EQ(weights.place_of(sum++), place);
      }
    }
    ASSERT_EQ(weights.total(), sum);
  }
}

}  // namespace
}  // namespace parley::test
