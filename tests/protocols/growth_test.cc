// Very long and very wide protocols. What recursed on their length would overflow the small stack,
// and what grew faster than they do would not finish.

#include <pthread.h>

#include <functional>

#include "parley/protocols/session.h"
#include "tests/support/captured_log.h"
#include "tests/support/heap.h"
#include "tests/support/outcomes.h"

namespace parley {
namespace {

constexpr int kLong = 100'001;

void on_a_small_stack(std::function<void()> body) {
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, std::size_t{1} << 20);
  const auto call = [](void* function) -> void* {
    (*static_cast<std::function<void()>*>(function))();
    return nullptr;
  };
  pthread_t thread{};
  ASSERT_EQ(pthread_create(&thread, &attributes, call, &body), 0);
  pthread_join(thread, nullptr);
  pthread_attr_destroy(&attributes);
}

Protocol row() { return proto::send<int>().or_cancel(); }

Protocol fold(int count, Protocol (*add)(const Protocol&)) {
  Protocol protocol = proto::end();
  for (int i = 0; i < count; ++i) protocol = add(protocol);
  return protocol;
}

constexpr Protocol (*kFolds[])(const Protocol&) = {
    [](const Protocol& rest) { return proto::send<int>().or_cancel().then(rest); },
    [](const Protocol& rest) { return proto::seq(rest, row()); },
    [](const Protocol& rest) { return proto::seq(row(), rest); },
    [](const Protocol& rest) { return proto::seq(rest, row()).or_cancel(); },
};

TEST(Growth, ALongProtocolIsPrintedCheckedDelegatedAndRun) {
  on_a_small_stack([] {
    const test::CapturedLog log;
    for (const auto add : kFolds) {
      EXPECT_EQ(to_string(fold(900, add)), to_string(fold(900, kFolds[0])));
      const Protocol protocol = fold(kLong, add);
      EXPECT_TRUE(to_string(protocol).ends_with("…") && !to_mermaid(protocol).empty());
      auto [a, b] = make_session(protocol);
      auto [from, to] = make_session(proto::send<Session>().following(protocol.or_cancel()));
      ASSERT_OK(from.send(std::move(a)));
      a = to.recv<Session>().value();
      for (int i = 0; i < kLong; ++i) {
        ASSERT_TRUE(i != 5 || b.view_as(b.protocol()).ok());
        ASSERT_TRUE(a.send(i).ok() && b.recv<int>().value() == i);
      }
      EXPECT_TRUE(a.finished() && b.finished());
    }
    EXPECT_EQ(log.text(), "");
  });
}

TEST(Growth, EmptyPartsCostNothingAndAreNotMalformed) {
  Protocol doubling = proto::end();
  for (int i = 0; i < 100; ++i) doubling = proto::repeat(9, proto::seq(doubling, doubling));
  const Protocol skipping = proto::rec(
      2 * kLong, [](const auto& again, int left) { return left == 0 ? row() : again(left - 1); });
  auto [a, b] = make_session(proto::seq(doubling, skipping));
  EXPECT_TRUE(a.send(1).ok() && b.recv<int>().ok() && a.finished());
}

TEST(Growth, AWideChoiceFindsEveryLabel) {
  std::vector<proto::Branch> branches;
  branches.reserve(kLong);
  const auto label = [](int n) { return "label " + std::to_string(n); };
  auto [a, b] = make_session(proto::rec([&](const Protocol& again) {
    for (int i = 0; i < kLong; ++i) branches.push_back({label(i), again});
    return proto::cancellable(proto::choose(branches));
  }));
  for (int i = 0; i < kLong; ++i) {
    ASSERT_TRUE(a.choose(label(i)).ok() && b.offer().value() == label(i));
  }
  const test::CapturedLog log;
  EXPECT_LT(a.choose("other").message().size(), 1000);
}

TEST(Growth, LendingASessionAgainAndAgainTakesNoMoreMemory) {
  // The predicate holds a string, so no two of these can be proved equal.
  const auto readings = [] {
    return proto::rec([](const Protocol& again) {
      const auto is_short = [unit = std::string("m")](int) { return unit.size() == 1; };
      return proto::send<int>().where("short", is_short).or_cancel().then(again);
    });
  };
  auto [link, sink] = make_session(readings());
  std::int64_t early = 0;
  for (int i = 0; i < 2000; ++i) {
    auto [from, to] = make_session(proto::send<Session>().following(readings()));
    ASSERT_OK(from.send(std::move(link)));
    link = to.recv<Session>().value();
    ASSERT_TRUE(link.send(i).ok() && sink.recv<int>().ok());
    if (i == 100) early = test::live_bytes();
    ASSERT_TRUE(i <= 100 || test::live_bytes() <= early + 2048) << i;
  }
  link.cancel();
}

}  // namespace
}  // namespace parley
