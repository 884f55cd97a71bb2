#include "parley/protocols/registry.h"

#include <thread>

#include "parley/protocols/select.h"
#include "tests/channels/task.h"
#include "tests/support/captured_log.h"
#include "tests/support/outcomes.h"

namespace parley {
namespace {

using namespace std::chrono_literals;
using proto::end;
using test::contains;

Protocol out(const Protocol& next = end()) { return proto::send<int>().then(next); }

class Registry : public testing::Test {
 protected:
  Registry() { enable_session_registry(); }
  ~Registry() override { enable_session_registry(false); }

  static SessionReport once_blocked(int threads) {
    for (;; std::this_thread::sleep_for(1ms)) {
      SessionReport report = session_report();
      const auto is_blocked = [](const SessionInfo& info) { return info.blocked_for.has_value(); };
      if (std::ranges::count_if(report.sessions, is_blocked) == threads) return report;
    }
  }

  test::CapturedLog log;
};

TEST_F(Registry, ListsLiveEndsWithTheirStepsAndHolders) {
  auto [a, b] = make_session(out(out().dual()), {.name = "pair"});
  enable_session_registry(false);
  const auto unlisted = make_session(end());
  ASSERT_OK(a.send(1));
  std::vector<SessionInfo> ends = session_report().sessions;
  ASSERT_EQ(ends.size(), 2);
  EXPECT_EQ(ends[0].name + " " + ends[0].role + " " + ends[0].step, "pair client ?int");
  EXPECT_EQ(ends[0].holder, std::this_thread::get_id());
  EXPECT_FALSE(ends[1].holder.has_value());
  const Session moved = std::move(a);
  b.cancel();
  ends = session_report().sessions;
  ASSERT_EQ(ends.size(), 1);
  EXPECT_FALSE(ends[0].holder.has_value());
}

TEST_F(Registry, ReportsACycleButNotTheThreadThatWaitsBehindIt) {
  // Thread i waits on session i for its holder. Threads 0 and 1 hold each other's.
  constexpr std::size_t kHolders[] = {1, 0, 0};
  std::vector<std::pair<Session, Session>> sessions;
  for (const char* name : {"first", "second", "behind"})
    sessions.push_back(make_session(out(), {.name = name}));
  std::vector<std::jthread> threads;
  threads.reserve(3);
  for (std::size_t i = 0; i < 3; ++i) {
    threads.emplace_back([&, i](const std::stop_token& stop) {
      for (std::size_t k = 0; k < 3; ++k) {
        if (kHolders[k] == i) sessions[k].first.claim();
      }
      EXPECT_CODE(sessions[i].second.recv<int>(stop), kAborted);
    });
  }
  const SessionReport report = once_blocked(3);
  ASSERT_EQ(report.deadlocks.size(), 1);
  ASSERT_EQ(report.deadlocks[0].size(), 2);
  EXPECT_NE(report.deadlocks[0][0].name, "behind");
  EXPECT_NE(report.deadlocks[0][1].name, "behind");
  EXPECT_FALSE(report.deadlocks[0][0].suspected);
  EXPECT_TRUE(contains(to_string(report), "\ndeadlock:"));
  EXPECT_TRUE(contains(to_string(report), " ms at " __FILE__));
  EXPECT_GT(session_report().sessions[1].blocked_for, report.sessions[1].blocked_for);
}

TEST_F(Registry, AWaitWithALimitIsNoDeadlock) {
  for (const bool limited : {true, false}) {
    auto [a, b] = make_session(out());
    const std::jthread thread([&](const std::stop_token& stop) {
      a.claim();
      EXPECT_CODE(b.recv<int>(limited ? Wait(1h, stop) : Wait(stop)), kAborted);
    });
    EXPECT_EQ(once_blocked(1).deadlocks.empty(), limited);
  }
}

TEST_F(Registry, ABusyConversationIsNeverTakenForADeadlock) {
  auto [a, b] =
      make_session(proto::rec([](const Protocol& self) { return out(self.dual()).or_cancel(); }));
  const std::jthread echo([&] {
    while (b.recv<int>().ok() && b.send(0).ok()) continue;
  });
  const std::jthread client([&](const std::stop_token& stop) {
    while (!stop.stop_requested() && a.send(0).ok() && a.recv<int>().ok()) continue;
    a.cancel();
  });
  for (int i = 0; i < 20'000; ++i) ASSERT_TRUE(session_report().deadlocks.empty());
}

TEST_F(Registry, SuspectsACrossedDeadlockWithoutAClaim) {
  struct Relay {
    Session in;
    Session out;
    char apart[512];  // NOLINT(*-member-init)
  };
  std::array<Relay, 2> relays = {};
  std::tie(relays[0].out, relays[1].in) = make_session(out());
  std::tie(relays[1].out, relays[0].in) = make_session(out());
  const auto wait = [](const std::stop_token& stop, Relay* relay) {
    EXPECT_CODE(relay->in.recv<int>(stop), kAborted);
  };
  const std::jthread first(wait, relays.data());
  const std::jthread second(wait, &relays[1]);
  const SessionReport report = once_blocked(2);
  ASSERT_EQ(report.deadlocks.size(), 1);
  EXPECT_TRUE(report.deadlocks[0].size() == 2 && report.deadlocks[0][0].suspected);
  EXPECT_TRUE(contains(to_string(report), "suspected deadlock:"));
}

TEST_F(Registry, WorkersThatWaitForUnusedEndsAreInNoCycle) {
  auto one = make_session(out());
  auto other = make_session(out());
  const auto wait = [](const std::stop_token& stop, Session in) {
    EXPECT_CODE(in.recv<int>(stop), kAborted);
  };
  const std::jthread first(wait, std::move(one.second));
  const std::jthread second(wait, std::move(other.second));
  const SessionReport report = once_blocked(2);
  EXPECT_TRUE(report.deadlocks.empty());
  EXPECT_TRUE(contains(to_string(report), "suspected deadlock, if these hold"));
}

TEST_F(Registry, AnEndThatWasOnlyUsedMakesNoCycleCertain) {
  auto ends = make_session(out(out()));
  const std::jthread thread([&](const std::stop_token& stop) {
    EXPECT_TRUE(ends.first.send(1).ok() && ends.second.recv<int>().ok());
    EXPECT_CODE(ends.second.recv<int>(stop), kAborted);
  });
  EXPECT_TRUE(once_blocked(1).deadlocks.at(0).at(0).suspected);
}

test::Task answer_later(Session& server, Receiver<int>& answers) {
  const absl::StatusOr<int> request = co_await async_recv<int>(InlineExecutor(), server);
  const absl::StatusOr<int> answer = co_await async_recv(InlineExecutor(), answers);
  EXPECT_OK(server.send(request.value() + answer.value()));
}

TEST(SessionDeathTest, MovingOneThatIsAwaitedSaysSo) {
  auto ends = make_session(out(out().dual()));
  auto answers = make_queue<int>();
  const test::Task task = answer_later(ends.second, answers.second);
  EXPECT_DEATH(Session(std::move(ends.second)), "while a call waited in it");
}

TEST_F(Registry, SeesACoroutineWaitButDoesNotTakeItForItsThread) {
  auto ends = make_session(out(out().dual()));
  auto answers = make_queue<int>();
  const test::Task task = answer_later(ends.second, answers.second);
  EXPECT_TRUE(session_report().sessions.at(1).blocked_for.has_value());
  ASSERT_OK(ends.first.send(1));
  const std::jthread watchdog([&] {
    EXPECT_TRUE(once_blocked(1).deadlocks.empty());
    EXPECT_OK(answers.first.send(2));
  });
  EXPECT_EQ(ends.first.recv<int>().value(), 3);
}

TEST_F(Registry, SeesAWaitInASelectWhichSomethingElseMayEnd) {
  auto ends = make_session(out());
  const std::jthread thread([&](const std::stop_token& stop) {
    ends.first.claim();
    EXPECT_CODE(select(stop, on_recv<int>(ends.second, [](const absl::StatusOr<int>&) {})),
                kAborted);
  });
  EXPECT_TRUE(once_blocked(1).deadlocks.empty());
}

TEST_F(Registry, AThreadIsNotTakenForAnEarlierOneWithItsId) {
  auto ends = make_session(out());
  std::jthread([&] { ends.first.claim(); }).join();
  const std::jthread later([&] { EXPECT_OK(ends.second.recv<int>()); });
  EXPECT_TRUE(once_blocked(1).deadlocks.empty());
  EXPECT_OK(ends.first.send(1));
}

}  // namespace
}  // namespace parley
