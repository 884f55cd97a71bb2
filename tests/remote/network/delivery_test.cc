// What was sent arrives, and a sender cannot run far ahead.

#include <gtest/gtest.h>

#include <chrono>
#include <cstdio>
#include <future>
#include <string>

#include "tests/remote/network/ends.h"

namespace parley::test {
namespace {

class Delivery : public testing::TestWithParam<Role> {};

INSTANTIATE_TEST_SUITE_P(As, Delivery, testing::Values(Role::kClient, Role::kServer),
                         [](const auto& test) { return name_of(test.param); });

TEST_P(Delivery, OfAFewMessagesThatAreReadAfterTheSenderHasExited) {
  for (const std::string last : {"finish", "cancel"}) {
    Apart apart(GetParam(), sent_to(GetParam()));
    apart.child.tell("send 100 100 " + last + " vanish");
    EXPECT_EQ(apart.child.answer(), "OK");
    EXPECT_EQ(apart.child.answer(), "OK");
    EXPECT_TRUE(apart.child.exits_well());
    EXPECT_EQ(drain(apart.session, 100),
              last == "finish" ? "100 and the end" : "100 and the reason");
  }
}

TEST_P(Delivery, OfManyMessagesWhileTheSenderExits) {
  for (const std::string last : {"finish", "cancel"}) {
    Apart apart(GetParam(), sent_to(GetParam()));
    apart.child.tell("send 400 50000 " + last + " vanish");
    EXPECT_EQ(drain(apart.session, 50'000),
              last == "finish" ? "400 and the end" : "400 and the reason");
    EXPECT_EQ(apart.child.answer(), "OK");
    EXPECT_EQ(apart.child.answer(), "OK");
    EXPECT_TRUE(apart.child.exits_well());
  }
}

// The sender may exit or linger. It gets the time to do the first.
TEST_P(Delivery, ToAReaderThatIsFarBehind) {
  Apart apart(GetParam(), sent_to(GetParam()));
  const std::string sent = apart.child.ask("fill 50000");
  EXPECT_EQ(apart.child.ask("cancel vanish"), "OK");
  apart.child.speaks_within(std::chrono::milliseconds(300));
  EXPECT_EQ(drain(apart.session, 50'000), sent + " and the reason");
  EXPECT_TRUE(apart.child.exits_well());
}

// Much of what was written is then in the sender's socket, and would be lost with its process.
TEST_P(Delivery, ToAProcessThatIsPausedWhileTheSenderExits) {
  Child sender;
  Child receiver;
  const Child& server = GetParam() == Role::kServer ? sender : receiver;
  const Child& client = GetParam() == Role::kServer ? receiver : sender;
  const std::string name = sent_by(GetParam());
  ASSERT_EQ(client.ask(absl::StrCat("connect ", server.ask("listen 127.0.0.1:0"), " ", name)),
            "OK");
  ASSERT_EQ(server.ask("accept " + name), "OK");
  receiver.pause();
  ASSERT_EQ(sender.ask("send 1 1000000"), "OK");
  ASSERT_EQ(sender.ask("cancel vanish"), "OK");
  EXPECT_FALSE(sender.speaks_within(std::chrono::milliseconds(1500))) << "it did not linger";
  receiver.resume();
  EXPECT_EQ(receiver.ask("drain 1000000"), "1 and the reason");
  EXPECT_TRUE(sender.exits_well());
  EXPECT_TRUE(receiver.exits_well());
}

TEST_P(Delivery, IsGivenUpAfterTheLinger) {
  Apart apart(GetParam(), sent_by(GetParam()), {.linger = absl::Milliseconds(100)});
  fill(apart.session, 50'000);
  std::future<void> ending = apart.end_soon();
  EXPECT_EQ(ending.wait_for(kPatience), std::future_status::ready);
  EXPECT_TRUE(contains(apart.child.ask("drain 50000"), " and CANCELLED"));
}

TEST_P(Delivery, IsGivenUpAfterTheLingerIfThePeerIsPaused) {
  Apart apart(GetParam(), sent_by(GetParam()),
              {.silence = absl::InfiniteDuration(), .linger = absl::Milliseconds(100)});
  apart.child.pause();
  std::future<void> ending = apart.end_soon();
  EXPECT_EQ(ending.wait_for(std::chrono::seconds(8)), std::future_status::ready);
  apart.child.kill();
}

TEST(Closing, DoesNotLingerForAnIdleClient) {
  Apart apart(Role::kServer, "upload",
              {.silence = absl::InfiniteDuration(), .linger = absl::InfiniteDuration()});
  EXPECT_EQ(apart.child.ask("finish"), "OK");
  EXPECT_EQ(drain(apart.session, 0), "0 and the end");
  std::future<void> ending = apart.end_soon();
  EXPECT_EQ(ending.wait_for(std::chrono::seconds(4)), std::future_status::ready);
  EXPECT_TRUE(apart.child.exits_well());
}

TEST_P(Delivery, BackPressureStopsOneSenderAndNoOther) {
  constexpr std::size_t kBytes = 10'000;
  constexpr std::size_t kMost = (std::size_t{64} << 20) / kBytes;
  const bool uploads = GetParam() == Role::kClient;
  const Protocol texts = proto::cancellable(
      proto::rec([](const Protocol& again) { return proto::send<std::string>().then(again); }));
  Offering offering(uploads ? texts : texts.dual());
  const remote::Client client = offering.listen();
  const auto open = [&] {
    Ends ends = offering.open(client);
    if (uploads) return std::pair(std::move(ends.client), std::move(ends.server));
    return std::pair(std::move(ends.server), std::move(ends.client));
  };
  auto [sender, receiver] = open();

  // A refusal counts only after a wait, since a sender can also just outrun the network.
  std::size_t sent = 0;
  absl::Status status;
  while (status.ok()) {
    while (sent < kMost &&
           sender.send(numbered(sent, kBytes), std::chrono::milliseconds(200)).ok()) {
      ++sent;
    }
    status = sender.try_send(numbered(sent, kBytes));
    if (status.ok()) ++sent;
    ASSERT_LT(sent, kMost);
  }
  EXPECT_CODE(status, kUnavailable);
  std::printf("%zu bytes were on their way\n", sent * kBytes);

  auto [other_sender, other_receiver] = open();
  const std::string large(std::size_t{1} << 20, 'x');
  for (int n = 0; n < 20; ++n) {
    ASSERT_OK(other_sender.send(large, kPatience));
    ASSERT_TRUE(other_receiver.recv<std::string>(kPatience).value() == large);
  }

  for (std::size_t n = 0; n < sent; ++n) {
    ASSERT_TRUE(receiver.recv<std::string>(kPatience).value() == numbered(n, kBytes)) << n;
  }
  EXPECT_OK(sender.send("more", kPatience));
  EXPECT_EQ(receiver.recv<std::string>(kPatience).value(), "more");
}

}  // namespace
}  // namespace parley::test
