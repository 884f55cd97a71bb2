// Large Selectors on opposite sides of the same rendezvous.

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <random>
#include <vector>

#include "parley/channels/shared_channel.h"
#include "tests/channels/crowd.h"
#include "tests/support/heap.h"
#include "tests/support/outcomes.h"
#include "tests/support/together.h"

namespace parley::test {
namespace {

using namespace std::chrono_literals;
using Meetings = std::vector<std::pair<SharedSender<int>, SharedReceiver<int>>>;

Meetings make_meetings(std::size_t count) {
  Meetings all(count);
  std::ranges::generate(all, [] { return make_rendezvous<int>(); });
  return all;
}

// It offers a message again as soon as one has been taken.
struct Offerer : Crowd {
  using Crowd::Crowd;

  void offer(const SharedSender<int>& sender) {
    selector.add(on_send(sender, message, [this, &sender](const absl::Status& sent) {
      EXPECT_OK(sent);
      offer(sender);
    }));
  }

  int message = 1;
};

constexpr auto kReceived = [](const absl::StatusOr<int>& got) { EXPECT_OK(got); };

TEST(FacingArms, AreNotAllVisitedWhoeverWaits) {
  for (const bool by_priority : {false, true}) {
    for (const std::size_t count : {1U, 3U}) {
      const Meetings all = make_meetings(400);
      Offerer sender({.by_priority = by_priority});
      std::deque<Crowd> receivers;
      for (const auto& ends : all) sender.offer(ends.first);
      while (receivers.size() < count) {
        Crowd& receiver = receivers.emplace_back(SelectorOptions{.by_priority = by_priority});
        for (const auto& ends : all) receiver.selector.add(on_recv(ends.second, kReceived));
      }
      for (std::size_t i = 0; i < 600; ++i) {
        Crowd* pair[] = {&sender, &receivers[i % count]};
        if (i / 7 % 2 == 0) std::swap(pair[0], pair[1]);
        const Task task = pair[0]->select_later();
        ASSERT_FALSE(task.done());
        EXPECT_LT(pair[0]->listed(), i < 100 ? SIZE_MAX : 40);
        ASSERT_OK(pair[1]->selector.try_select());
        ASSERT_TRUE(task.done());
      }
    }
  }
}

// A try_select must then look again, since that may be when its other arms were not ready.
TEST(FacingArms, CountAsRousedByASleepThatIsOver) {
  const auto ends = make_rendezvous<int>();
  Offerer sender;
  Crowd receiver;
  sender.offer(ends.first);
  receiver.selector.add(on_recv(ends.second, kReceived));
  ASSERT_TRUE(settle_together({&sender, &receiver}));
  sender.select_later().destroy();
  EXPECT_TRUE(receiver.has_roused_arms());
  EXPECT_CODE(receiver.selector.try_select(), kUnavailable);
  EXPECT_FALSE(receiver.has_roused_arms());
}

TEST(FacingArms, CountAsRousedByASleepThatEndsAfterARoundHasBegun) {
  const auto ends = make_rendezvous<int>();
  auto queue = make_queue<int>();
  Offerer sender;
  Crowd receiver({.by_priority = true});
  sender.offer(ends.first);
  receiver.selector.add(on_recv(queue.second, kReceived));
  receiver.selector.add(on_recv(ends.second, kReceived));
  ASSERT_TRUE(settle_together({&sender, &receiver}));
  Task task = sender.select_later();
  ASSERT_TRUE(queue.first.send(1).ok() && receiver.selector.try_select().ok());
  task.destroy();
  EXPECT_TRUE(receiver.has_roused_arms());
}

TEST(FacingArms, HaveAChanceEachHoweverManySleepOpposite) {
  constexpr int kRounds = 3000;
  const Meetings all = make_meetings(4);
  const auto jobs = make_mpmc<int>();
  // Both senders have the first rendezvous, one has each of the next two, and none has the last.
  Offerer senders[2];
  for (std::size_t i = 0; i < 2; ++i) {
    senders[i].offer(all[0].first);
    senders[i].offer(all[1 + i].first);
  }
  constexpr int kArms[] = {3, 1, 10, 5, 6};
  std::array<int, std::size(kArms)> wins = {};
  Crowd crowd;
  for (std::size_t i = 0; i < wins.size(); ++i) {
    for (int arm = 0; arm < kArms[i]; ++arm) {
      crowd.selector.add(on_recv(i < all.size() ? all[i].second : jobs.second,
                                 [&, i](const auto&) { ++wins[i]; }));
    }
  }
  for (int round = 0; round < kRounds; ++round) {
    jobs.second.try_recv().IgnoreError();
    ASSERT_TRUE(settle_together({&crowd, &senders[0], &senders[1]}));
    ASSERT_OK(jobs.first.send(1));
    const Task asleep[] = {senders[0].select_later(), senders[1].select_later()};
    ASSERT_OK(crowd.selector.try_select());
  }
  for (std::size_t i = 0; i < wins.size(); ++i) {
    const double expected = i == 3 ? 0 : kRounds * kArms[i] / 20.0;
    EXPECT_NEAR(wins[i], expected, 6 * std::sqrt(expected)) << i;
  }
}

// Selectors whose arms come and go, and that select, sleep, give up and are replaced.
class Market {
 public:
  explicit Market(unsigned seed)
      : by_priority_(seed % 2 == 0), random_(seed + 1), parties_(seed % 4 < 2 ? 4 : 16) {
    for (auto& party : parties_) party = std::make_unique<Party>(by_priority_);
  }

  void step() {
    std::unique_ptr<Party>& party = parties_[random_() % parties_.size()];
    const auto choice = random_() % 200;
    if (choice == 0) {
      party = std::make_unique<Party>(by_priority_);
    } else if (choice < 6) {
      send_plainly();
    } else if (party->is_asleep()) {
      if (choice < 120) party->task.reset();
    } else if (choice < 50 && party->arms.size() < 12) {
      add(*party);
    } else if (choice < 60 && !party->arms.empty()) {
      const auto gone =
          std::next(party->arms.begin(), std::ptrdiff_t(random_() % party->arms.size()));
      ASSERT_TRUE(party->selector.remove(party->arms.extract(gone).key()));
    } else {
      select(*party, /*may_wait=*/choice >= 180);
    }
  }

 private:
  struct Side {
    std::size_t meeting;
    bool sends;
    bool operator==(const Side&) const = default;
  };

  struct Party : Crowd {
    explicit Party(bool by_priority) : Crowd({.by_priority = by_priority}) {}
    bool is_asleep() const { return task.has_value() && !task->done(); }

    std::map<std::size_t, Side> arms;
    std::size_t winner = 0;
    std::optional<Task> task;
  };

  void add(Party& party) {
    const Side side = {random_() % meetings_.size(), random_() % 2 == 0};
    const auto id = std::make_shared<std::size_t>();
    const auto note = [this, &party, id, side](const auto& result) {
      EXPECT_OK(result);
      party.winner = *id;
      fired_.push_back(side);
      if (side.sends) party.arms.erase(*id);
    };
    const auto& ends = meetings_[side.meeting];
    *id = side.sends ? party.selector.add(on_send(ends.first, message_, note))
                     : party.selector.add(on_recv(ends.second, note));
    party.arms[*id] = side;
  }

  bool is_ready(Side side) const {
    return std::ranges::any_of(parties_, [&](const auto& party) {
      return party->is_asleep() && std::ranges::any_of(party->arms, [&](const auto& arm) {
               return arm.second == Side{side.meeting, !side.sends};
             });
    });
  }

  void send_plainly() {
    const Side side = {random_() % meetings_.size(), true};
    const bool was_ready = is_ready(side);
    ASSERT_EQ(meetings_[side.meeting].first.try_send(1).ok(), was_ready);
  }

  void select(Party& party, bool may_wait) {
    const auto first =
        std::ranges::find_if(party.arms, [&](const auto& arm) { return is_ready(arm.second); });
    const bool wins = first != party.arms.end();
    const std::size_t expected = wins ? first->first : 0;
    fired_.clear();
    if (may_wait) {
      party.task.emplace(party.select_later());
    } else {
      ASSERT_EQ(party.selector.try_select().ok(), wins);
    }
    ASSERT_EQ(fired_.size(), wins ? 2 : 0);
    if (!wins) return;
    ASSERT_EQ(fired_[0], (Side{fired_[1].meeting, !fired_[1].sends}));
    ASSERT_TRUE(!by_priority_ || party.winner == expected);
  }

  const bool by_priority_;
  const int message_ = 1;
  const Meetings meetings_ = make_meetings(10);
  std::minstd_rand random_;
  std::vector<Side> fired_;
  std::vector<std::unique_ptr<Party>> parties_;
};

TEST(FacingArms, AgreeWithASequentialModel) {
  for (unsigned seed = 0; seed < 8; ++seed) {
    Market market(seed);
    for (int step = 0; step < 20000; ++step) {
      ASSERT_NO_FATAL_FAILURE(market.step()) << "seed " << seed << ", step " << step;
    }
  }
}

TEST(FacingArms, MeetEachOfMoreSelectorsThanTheyKnow) {
  const auto ends = make_rendezvous<int>();
  Offerer sender;
  sender.offer(ends.first);
  std::deque<Crowd> receivers(30);
  for (Crowd& receiver : receivers) receiver.selector.add(on_recv(ends.second, kReceived));
  for (std::size_t i = 0; i < 2 * receivers.size(); ++i) {
    ASSERT_TRUE(std::ranges::all_of(receivers, &Crowd::settle));
    Crowd* const pair[] = {&sender, &receivers[i / 2]};
    const Task task = pair[i % 2]->select_later();
    EXPECT_OK(pair[1 - i % 2]->selector.try_select());
  }
}

TEST(FacingArms, SettleAmongManySelectorsOnBothSides) {
  const Meetings all = make_meetings(60);
  std::deque<Offerer> parties(40);
  for (std::size_t i = 0; i < parties.size(); ++i) {
    for (const auto& ends : all) {
      i % 2 == 0 ? parties[i].offer(ends.first)
                 : void(parties[i].selector.add(on_recv(ends.second, kReceived)));
    }
  }
  for (int round = 0; round < 6; ++round) {
    for (Crowd& party : parties) EXPECT_CODE(party.selector.try_select(), kUnavailable);
  }
  for (Crowd& party : parties) EXPECT_TRUE(party.listed() == 0 && !party.has_roused_arms());

  // Nor does a meeting disturb the other receivers.
  const Task task = parties.back().select_later();
  ASSERT_OK(parties.front().selector.try_select());
  for (std::size_t i = 1; i + 1 < parties.size(); i += 2)
    EXPECT_FALSE(parties[i].has_roused_arms());
}

TEST(FacingArms, ForgetSelectorsThatHaveGone) {
  const Meetings all = make_meetings(50);
  Crowd crowd;
  for (const auto& ends : all) crowd.selector.add(on_recv(ends.second, kReceived));
  const auto meet = [&](std::size_t count) {
    for (std::deque<Offerer> strangers(count); Offerer & stranger : strangers) {
      for (const auto& ends : all) stranger.offer(ends.first);
      EXPECT_TRUE(settle_together({&crowd, &stranger}));
    }
    EXPECT_TRUE(crowd.settle());
    return live_bytes();
  };
  const std::int64_t before = meet(1);
  EXPECT_LT(meet(30), before + 1000);
}

TEST(FacingArms, GiveTheirMemoryBackAsTheyGo) {
  const auto bytes_after = [](std::size_t peak) {
    const Meetings all = make_meetings(peak);
    const int message = 1;
    std::deque<Crowd> pair(2);
    const std::size_t first = pair[0].selector.size();
    for (const auto& ends : all) {
      pair[0].selector.add(on_send(ends.first, message, [](const auto&) {}));
      pair[1].selector.add(on_recv(ends.second, kReceived));
    }
    EXPECT_TRUE(settle_together({&pair[0], &pair[1]}));
    for (std::size_t id = first + 1; id < first + peak; ++id) {
      for (Crowd& crowd : pair) crowd.selector.remove(id);
    }
    EXPECT_TRUE(settle_together({&pair[0], &pair[1]}));
    const std::int64_t kept = live_bytes();
    pair.clear();
    return kept - live_bytes();
  };
  EXPECT_LT(bytes_after(5000), bytes_after(50) + 50'000);
}

TEST(FacingArms, StopLookingAtManySelectorsThatStayAway) {
  const Meetings all = make_meetings(200);
  Crowd server;
  std::deque<Offerer> clients(all.size());
  for (const auto& ends : all) server.selector.add(on_recv(ends.second, kReceived));
  ASSERT_TRUE(server.settle());
  for (std::size_t i = 0; i < all.size(); ++i) {
    clients[i].offer(all[i].first);
    ASSERT_TRUE(clients[i].settle());
  }
  for (int i = 0; i < 100; ++i) EXPECT_CODE(server.selector.try_select(), kUnavailable);
  // It gives up a Selector by rousing that one's arms.
  EXPECT_GE(std::ranges::count_if(clients, &Crowd::has_roused_arms), 190);
  for (Offerer& client : clients) {
    const Task task = client.select_later();
    EXPECT_OK(server.selector.try_select());
  }
}

TEST(FacingArms, DoNotKeepTrackOfFarMoreSelectorsThanTheyHaveChannels) {
  constexpr std::size_t kEach = 12;
  const Meetings all = make_meetings(kEach);
  std::deque<Offerer> clients(kEach * kEach);
  for (std::size_t i = 0; i < clients.size(); ++i) {
    clients[i].offer(all[i % kEach].first);
    ASSERT_TRUE(clients[i].settle());
  }
  Crowd server;
  ASSERT_TRUE(server.settle());
  for (const auto& ends : all) server.selector.add(on_recv(ends.second, kReceived));
  EXPECT_CODE(server.selector.try_select(), kUnavailable);
  EXPECT_GE(server.listed(), kEach - 2);
}

TEST(FacingArms, StillMeetIfThereIsNoMemoryToKnowEachOther) {
  for (int successes = 0; successes < 16; ++successes) {
    const Meetings all = make_meetings(3);
    Offerer sender;
    Crowd receiver;
    ASSERT_TRUE(receiver.settle());
    for (const auto& ends : all) {
      EXPECT_CODE(ends.second.try_recv(), kUnavailable);
      sender.offer(ends.first);
      receiver.selector.add(on_recv(ends.second, kReceived));
    }
    ASSERT_TRUE(sender.settle());
    {
      const FailAllocation failure(successes);
      EXPECT_CODE(receiver.selector.try_select(), kUnavailable);
      EXPECT_CODE(sender.selector.try_select(), kUnavailable);
      EXPECT_TRUE(failure.happened());
    }
    Crowd* const pair[] = {&sender, &receiver};
    for (std::size_t i = 0; i < 4; ++i) {
      const Task task = pair[i % 2]->select_later();
      EXPECT_OK(pair[1 - i % 2]->selector.try_select());
    }
  }
}

TEST(FacingArms, CarryEachMessageOnceBetweenThreadsThatWaitOrGiveUp) {
  constexpr int kEach = 1500;
  const Meetings all = make_meetings(30);
  std::stop_source done;
  std::vector<std::atomic<int>> copies(std::size_t{2} * kEach);
  std::atomic<int> senders = 2;
  const auto run = [&](Crowd& crowd, int step) {
    if (step % 5 == 0) return crowd.selector.try_select();
    return step % 5 == 1 ? crowd.selector.select(10us) : crowd.selector.select(done.get_token());
  };
  const auto send = [&](int next) {
    const int end = next + kEach;
    Crowd crowd({.by_priority = next == 0});
    std::function<void(std::size_t)> offer = [&](std::size_t i) {
      crowd.selector.add(on_send(all[i].first, next, [&, i](const auto&) { ++next, offer(i); }));
    };
    for (std::size_t i = 0; i < all.size(); ++i) offer(i);
    int step = 0;
    while (next < end) run(crowd, step++).IgnoreError();
    if (--senders == 0) done.request_stop();
  };
  const auto receive = [&](bool by_priority) {
    Crowd crowd({.by_priority = by_priority});
    for (const auto& ends : all) {
      crowd.selector.add(on_recv(
          ends.second, [&](absl::StatusOr<int> n) { ++copies[static_cast<std::size_t>(*n)]; }));
    }
    for (int step = 0; !done.stop_requested(); ++step) run(crowd, step).IgnoreError();
  };
  together(
      {[&] { send(0); }, [&] { send(kEach); }, [&] { receive(false); }, [&] { receive(true); }});
  EXPECT_EQ(std::count(copies.begin(), copies.end(), 1), 2 * kEach);
}

}  // namespace
}  // namespace parley::test
