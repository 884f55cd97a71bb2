// The end of a server or a client, from wherever it comes.

#include <gtest/gtest.h>
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <future>
#include <optional>
#include <string>

#include "parley/fibers/fibers.h"
#include "tests/remote/network/ends.h"

namespace parley::test {
namespace {

constexpr remote::Limits kEndless = {.silence = absl::Hours(1), .linger = absl::Hours(1)};

TEST(Closing, LingersInRealTimeUnderAVirtualClock) {
  Offering offering(upload());
  std::optional<remote::Client> client = offering.listen();
  Ends ends = offering.open(*client);
  const std::size_t sent = fill(ends.client, 100'000);
  ends.client.cancel(full_reason());
  std::future<std::string> drained;
  const auto leave = [&](fibers::Scope& scope) {
    EXPECT_OK(scope.fork([&] {
      ends.client = {};
      client.reset();
    }));
    EXPECT_OK(fibers::sleep(std::chrono::hours(1)));
    drained = std::async(std::launch::async, [&] { return drain(ends.server, 100'000); });
  };
  EXPECT_OK(fibers::run(leave, {.virtual_clock = true}));
  EXPECT_EQ(drained.get(), absl::StrCat(sent, " and the reason"));
}

TEST(Closing, EveryCallerWaitsForTheLastMessages) {
  Offering offering(upload().dual(), kEndless);
  Ends ends = offering.open(offering.listen());
  const std::size_t sent = fill(ends.server, 100'000);
  const auto close = [&] { offering.server.close(); };
  const std::future<void> first = std::async(std::launch::async, close);
  EXPECT_CODE(offering.sessions.recv(), kOutOfRange);
  const std::future<void> second = std::async(std::launch::async, close);
  EXPECT_EQ(second.wait_for(std::chrono::milliseconds(100)), std::future_status::timeout);
  EXPECT_TRUE(drain(ends.client, 100'000).starts_with(absl::StrCat(sent, " and")));
  first.wait();
}

// Otherwise this would take an hour.
TEST(Closing, DoesNotWaitForAConnectionThatHadNoSession) {
  remote::Limits limits = kEndless;
  limits.handshake = absl::Hours(1);
  Offering offering(echo(), limits);
  const std::string address = offering.server.listen().value();
  sockaddr_in target{};
  target.sin_family = AF_INET;
  target.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  target.sin_port =
      htons(static_cast<std::uint16_t>(std::stoi(address.substr(address.find(':') + 1))));
  const int mute = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  ASSERT_EQ(connect(mute, reinterpret_cast<sockaddr*>(&target), sizeof target), 0);
  char greeting = 0;
  ASSERT_EQ(read(mute, &greeting, 1), 1);
  offering.server.close();
  close(mute);
}

TEST(Closing, AClientDoesNotLingerForAHandshakeThatItGaveUp) {
  const HeldPort mute;
  ASSERT_TRUE(mute.listen());
  const absl::Duration never = absl::InfiniteDuration();
  for (int i = 0; i < 10; ++i) {
    EXPECT_CODE(
        remote::make_client(mute.address(), {.limits = {.handshake = never, .linger = never}})
            ->connect("it", echo(), std::chrono::milliseconds(1)),
        kDeadlineExceeded);
  }
}

TEST(Closing, InAForkedChildLeavesTheParentsSessionsAlone) {
  Offering offering;
  Ends ends = offering.open(offering.listen());
  ASSERT_TRUE(echoes(ends));
  const pid_t child = fork();
  if (child == 0) {
    ends = {};
    offering.server.close();
    _exit(0);
  }
  int status = -1;
  ASSERT_EQ(waitpid(child, &status, 0), child);
  EXPECT_EQ(status, 0);
  EXPECT_TRUE(echoes(ends));
}

}  // namespace
}  // namespace parley::test
