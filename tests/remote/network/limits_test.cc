// Past a limit comes a refusal that names it, and other sessions go on.

#include <gtest/gtest.h>

#include <chrono>
#include <cstdint>
#include <string>
#include <thread>

#include "tests/remote/network/ends.h"

namespace parley::test {
namespace {

using enum absl::StatusCode;

void expect_largest_message(const remote::Limits& servers, const remote::Limits& clients,
                            std::size_t largest) {
  Offering offering(echo(), servers);
  Ends ends = offering.open(offering.listen(clients));
  const auto refuses = [&](Session& session) {
    const absl::Status status = session.send(std::string(largest + 1, 'x'), kPatience);
    EXPECT_CODE(status, kResourceExhausted);
    EXPECT_TRUE(says(status, std::to_string(largest)));
  };
  refuses(ends.client);
  EXPECT_TRUE(echoes(ends, numbered(0, largest)));
  ASSERT_OK(ends.client.send("hello"));
  ASSERT_OK(ends.server.recv<std::string>(kPatience));
  refuses(ends.server);
  ASSERT_OK(ends.server.send("hello"));
  EXPECT_EQ(ends.client.recv<std::string>(kPatience).value(), "hello");
}

TEST(MessageSize, ByDefault) { expect_largest_message({}, {}, remote::Limits().message_bytes); }

TEST(MessageSize, IsTheSmallerOfTheTwoLimits) {
  expect_largest_message({.message_bytes = 100}, {}, 100);
  expect_largest_message({}, {.message_bytes = 200}, 200);
}

TEST(MessageSize, RaisedAboveGrpcsOwn) {
  const remote::Limits limits = {.message_bytes = std::size_t{12} << 20};
  expect_largest_message(limits, limits, limits.message_bytes);
}

TEST(MessageSize, TheLargestMayShareAFrameWithABacklog) {
  constexpr std::size_t kLargest = 1 << 20;
  Offering offering(exchange(), {.message_bytes = kLargest});
  Ends ends = offering.open(offering.listen());
  const auto size = [](std::size_t n) { return n % 25 == 24 ? kLargest : 10'000; };
  const std::jthread sending([&] {
    for (std::size_t n = 0; n < 200; ++n)
      ASSERT_OK(ends.client.send(numbered(n, size(n)), kPatience));
  });
  for (std::size_t n = 0; n < 200; ++n) {
    ASSERT_TRUE(ends.server.recv<std::string>(kPatience).value() == numbered(n, size(n))) << n;
  }
}

TEST(OpenSessions, PastTheLimitAreRefusedAndTheOthersGoOn) {
  Offering offering(echo(), {.sessions = 2});
  const remote::Client client = offering.listen();
  Ends first = offering.open(client);
  Ends second = offering.open(client);
  EXPECT_TRUE(cancelled_by(client.connect("it", echo(), kPatience), kResourceExhausted,
                           "limit of 2 open sessions"));
  EXPECT_TRUE(echoes(first));
  EXPECT_TRUE(echoes(second));
}

// A place is free a little after both ends have gone, so this leaves many to spare.
TEST(OpenSessions, ThatEndedOrWereRefusedDoNotCount) {
  Offering offering(echo(), {.sessions = 50});
  const remote::Client client = offering.listen();
  for (int n = 0; n < 150; ++n) {
    Ends ends = offering.open(client);
    ASSERT_TRUE(echoes(ends));
    ASSERT_TRUE(cancelled_by(client.connect("that", echo(), kPatience), kNotFound));
  }
}

TEST(Handshake, WithAServerThatSaysNothingEndsInTime) {
  const HeldPort port;
  ASSERT_TRUE(port.listen());
  const remote::Limits limits = {.handshake = absl::Milliseconds(100)};
  const remote::Client client = remote::make_client(port.address(), {.limits = limits}).value();
  EXPECT_TRUE(cancelled_by(client.connect("it", echo(), std::chrono::seconds(5)), kDeadlineExceeded,
                           "handshake"));
}

TEST(Handshake, EndsWithTheCallersWait) {
  const HeldPort port;
  ASSERT_TRUE(port.listen());
  const remote::Client client = remote::make_client(port.address()).value();
  EXPECT_CODE(client.connect("it", echo(), std::chrono::milliseconds(50)), kDeadlineExceeded);
}

TEST(Handshake, AConnectionThatSaysNothingIsClosedAndSessionsGoOn) {
  Offering offering(echo(), {.handshake = absl::Seconds(1)});
  const std::string address = offering.server.listen().value();
  Ends ends = offering.open(remote::make_client(address).value());

  sockaddr_in to{};
  to.sin_family = AF_INET;
  to.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  to.sin_port = htons(static_cast<std::uint16_t>(std::stoi(address.substr(address.find(':') + 1))));
  const int mute = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  const timeval less_than_the_default = {.tv_sec = 8, .tv_usec = 0};
  setsockopt(mute, SOL_SOCKET, SO_RCVTIMEO, &less_than_the_default, sizeof(timeval));
  EXPECT_EQ(connect(mute, reinterpret_cast<sockaddr*>(&to), sizeof to), 0);
  ssize_t got = 0;
  for (char byte = 0; (got = read(mute, &byte, 1)) > 0;) {
  }
  EXPECT_EQ(got, 0);
  close(mute);
  EXPECT_TRUE(echoes(ends));
}

}  // namespace
}  // namespace parley::test
