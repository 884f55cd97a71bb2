// The checker on written-out histories, and the queue on real threads. The broken structures that
// it must reject are in tests/model/, where their races happen on every run.

#include "tests/linearizability/spsc_subject.h"
#include "tests/linearizability/tester.h"
#include "tests/support/outcomes.h"

namespace parley::linearizability {
namespace {

constexpr Value kEmpty = failure(absl::StatusCode::kUnavailable);

Event send(Value message, std::uint64_t invoked, std::uint64_t returned) {
  return {{"send", message}, 0, invoked, returned};
}
Event recv(Value result, std::uint64_t invoked, std::uint64_t returned) {
  return {{"recv"}, result, invoked, returned};
}
bool accepted(const std::vector<Event>& history) { return is_linearizable<QueueModel>(history); }

TEST(History, CallsThatOverlapMayTakeEffectInEitherOrder) {
  EXPECT_TRUE(accepted({send(1, 0, 3), send(2, 1, 2), recv(1, 4, 5), recv(2, 6, 7)}));
  EXPECT_TRUE(accepted({send(1, 0, 3), send(2, 1, 2), recv(2, 4, 5), recv(1, 6, 7)}));
  EXPECT_TRUE(accepted({send(1, 0, 3), recv(kEmpty, 1, 2)}));
}

TEST(History, CallsThatDoNotOverlapKeepTheirOrder) {
  EXPECT_FALSE(accepted({send(1, 0, 1), send(2, 2, 3), recv(2, 4, 5)}));
  EXPECT_FALSE(accepted({send(1, 0, 1), recv(kEmpty, 2, 3)}));
  EXPECT_FALSE(accepted({recv(1, 0, 1), send(1, 2, 3)}));
}

TEST(History, ACallTakesEffectOnce) {
  EXPECT_FALSE(accepted({send(1, 0, 9), recv(1, 1, 2), recv(1, 3, 4)}));
}

TEST(Program, KeepsToRolesAndIsFixedByItsSeed) {
  const std::vector<Role> roles = {{"owner", 1, {"push", "pop"}}, {"thief", 3, {"steal"}}};
  std::set<std::size_t> thread_counts;
  for (unsigned seed = 0; seed < 100; ++seed) {
    const Program program = random_program(roles, seed);
    thread_counts.insert(program.roles.size());
    EXPECT_EQ(std::ranges::count(program.roles, "owner"), 1);
    for (const Step& step : program.steps) {
      EXPECT_EQ(step.call.operation == "steal", program.roles[step.thread] == "thief");
    }
    const auto operation = [](const Step& step) { return step.call.operation; };
    EXPECT_TRUE(std::ranges::equal(program.steps, random_program(roles, seed).steps, {}, operation,
                                   operation));
  }
  EXPECT_EQ(thread_counts, (std::set<std::size_t>{2, 3, 4}));
}

TEST(OnThreads, RejectsAQueueThatLosesAMessage) {
  struct Lossy : QueueSubject {
    Value run(const Call& call) {
      return call.operation == "send" && call.argument % 3 == 0 ? 0 : QueueSubject::run(call);
    }
  };
  EXPECT_TRUE(test::contains(check<Lossy>(20, OnThreads{5}), "not linearizable"));
}

TEST(OnThreads, AcceptsTheQueue) { EXPECT_EQ(check<QueueSubject>(100, OnThreads{10}), ""); }

TEST(OnThreads, AcceptsTheChannel) { EXPECT_EQ(check<ChannelSubject>(100, OnThreads{10}), ""); }

}  // namespace
}  // namespace parley::linearizability
