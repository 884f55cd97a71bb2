// Sessions among the idle arms of a large Selector.

#include "tests/channels/crowd.h"

#include "parley/protocols/registry.h"
#include "parley/protocols/select.h"
#include "tests/support/captured_log.h"
#include "tests/support/outcomes.h"

namespace parley {
namespace {

class IdleSession : public testing::Test {
 protected:
  void add_receive(Session& session) {
    crowd.selector.add(
        on_recv<int>(session, [this](absl::StatusOr<int> n) { got = std::move(n); }));
  }

  static Protocol two_numbers() {
    return proto::cancellable(proto::send<int>().then(proto::send<int>()));
  }

  test::CapturedLog log;
  test::Crowd crowd;
  absl::StatusOr<int> got;
};

TEST_F(IdleSession, WakesItsSelectorAndMayBeUsedDirectly) {
  auto ends = make_session(two_numbers());
  add_receive(ends.second);
  ASSERT_TRUE(crowd.settle());
  {
    const test::Task task = crowd.select_later();
    ASSERT_OK(ends.first.send(1));
  }
  EXPECT_EQ(got.value(), 1);
  ASSERT_TRUE(crowd.settle());
  EXPECT_CODE(ends.second.recv<int>(std::chrono::microseconds(1)), kDeadlineExceeded);
  ASSERT_TRUE(crowd.settle());
  ASSERT_OK(ends.first.send(2));
  EXPECT_EQ(ends.second.recv<int>().value(), 2);
  ASSERT_OK(crowd.selector.try_select());
  EXPECT_TRUE(is_violation(got.status()));
}

TEST_F(IdleSession, HasNotAllOfItsPendingSendsVisited) {
  constexpr int kSends = 200;
  const Protocol numbers =
      proto::rec([](const Protocol& again) { return proto::send<int>().then(again); });
  auto ends = make_bounded_session(proto::cancellable(numbers), 1).value();
  ASSERT_TRUE(crowd.settle());
  const int message = 1;
  for (int i = 0; i < kSends; ++i) {
    crowd.selector.add(on_send(ends.first, message, [](const absl::Status& s) { EXPECT_OK(s); }));
  }
  for (int i = 0; i < kSends; ++i) {
    ASSERT_OK(crowd.selector.try_select());
    EXPECT_TRUE(i == 0 || crowd.listed() <= 1);
    ASSERT_TRUE(crowd.settle());
    ASSERT_OK(ends.second.try_recv<int>());
  }
  EXPECT_CODE(crowd.selector.try_select(), kUnavailable);
}

TEST_F(IdleSession, ListsOneOfItsReceives) {
  auto ends = make_session(two_numbers());
  for (int i = 0; i < 100; ++i) add_receive(ends.second);
  ASSERT_TRUE(crowd.settle());
  ASSERT_OK(ends.first.send(1));
  ASSERT_OK(crowd.selector.try_select());
  EXPECT_EQ(got.value(), 1);
  EXPECT_EQ(crowd.listed(), 1);
}

TEST_F(IdleSession, HidesNoViolationBehindAnArmThatWaits) {
  test::Crowd ranked({.by_priority = true});
  auto ends = make_bounded_session(two_numbers(), 1).value();
  ASSERT_OK(ends.first.send(1));
  const int number = 2;
  const double wrong = 2;
  ranked.selector.add(on_send(ends.first, number, [](const auto&) { ADD_FAILURE(); }));
  ASSERT_TRUE(ranked.settle());
  ranked.selector.add(
      on_send(ends.first, wrong, [](const auto& s) { EXPECT_TRUE(is_violation(s)); }));
  EXPECT_OK(ranked.selector.try_select());
}

TEST_F(IdleSession, FollowsItsVariableAndSeesEitherEndCancel) {
  auto ends = make_session(two_numbers());
  auto others = make_session(two_numbers());
  add_receive(ends.second);
  ASSERT_TRUE(crowd.settle());
  ASSERT_OK(others.first.send(1));
  std::swap(ends.second, others.second);
  ASSERT_OK(crowd.selector.try_select());
  EXPECT_EQ(got.value(), 1);
  ASSERT_TRUE(crowd.settle());
  others.first.cancel();
  ASSERT_OK(crowd.selector.try_select());
  EXPECT_CODE(got, kCancelled);
  ends.second = std::move(others.second);
  ASSERT_TRUE(crowd.settle());
  ends.second.cancel();
  ASSERT_OK(crowd.selector.try_select());
  EXPECT_CODE(got, kFailedPrecondition);
}

TEST_F(IdleSession, SendsWhenThereIsRoom) {
  auto ends = make_bounded_session(two_numbers(), 1).value();
  ASSERT_OK(ends.first.send(1));
  int message = 2;
  crowd.selector.add(on_send_from(ends.first, message, [](const auto& sent) { EXPECT_OK(sent); }));
  ASSERT_TRUE(crowd.settle());
  const test::Task task = crowd.select_later();
  EXPECT_EQ(ends.second.try_recv<int>().value(), 1);
  EXPECT_EQ(ends.second.try_recv<int>().value(), 2);
}

TEST_F(IdleSession, IsReportedAsBlockedOnlyWhileItsSelectorWaits) {
  enable_session_registry();
  auto ends = make_session(two_numbers());
  enable_session_registry(false);
  const auto is_blocked = [] { return session_report().sessions.back().blocked_for.has_value(); };
  add_receive(ends.second);
  ASSERT_TRUE(crowd.settle());
  {
    test::Crowd other;
    other.selector.add(on_recv<int>(ends.second, [](const auto&) {}));
    ASSERT_TRUE(other.settle());
  }
  EXPECT_FALSE(is_blocked());
  crowd.select_later().destroy();
  EXPECT_FALSE(is_blocked());
  test::Task task = crowd.select_later();
  EXPECT_TRUE(is_blocked());
  EXPECT_STREQ(session_report().sessions.back().blocked_at.file_name(), __FILE__);
  task.destroy();
  ASSERT_TRUE(crowd.selector.remove(crowd.selector.size() - 1));
  const test::Task without = crowd.select_later();
  EXPECT_FALSE(is_blocked());
}

using IdleSessionDeathTest = IdleSession;

TEST_F(IdleSessionDeathTest, IsGuardedWhileItsSelectorWaits) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  auto ends = make_session(two_numbers());
  add_receive(ends.second);
  ASSERT_TRUE(crowd.settle());
  const test::Task task = crowd.select_later();
  EXPECT_DEATH(ends.second.cancel(), "while a call waited in it");
  EXPECT_DEATH(Session(std::move(ends.second)), "while a call waited in it");
  EXPECT_DEATH(ends.second.recv<int>().IgnoreError(), "two calls wait");
}

}  // namespace
}  // namespace parley
