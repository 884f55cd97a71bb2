// Failure is cancellation: peers that give up, die, fall silent or are not there.

#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <filesystem>
#include <future>
#include <iostream>
#include <set>
#include <string>
#include <thread>
#include <vector>

#include "parley/fibers/fibers.h"
#include "tests/remote/network/ends.h"

namespace parley::test {
namespace {

using enum absl::StatusCode;
using std::chrono::milliseconds;
using std::chrono::seconds;

TEST(Reasons, CrossBothWaysUnchanged) {
  Offering offering;
  const remote::Client client = offering.listen();
  Ends first = offering.open(client);
  first.client.cancel(full_reason());
  EXPECT_EQ(cancel_reason(first.server.recv<std::string>(kPatience).status()), full_reason());
  Ends second = offering.open(client);
  ASSERT_OK(second.client.send("hello"));
  second.server.cancel(full_reason());
  EXPECT_EQ(cancel_reason(second.client.recv<std::string>(kPatience).status()), full_reason());
}

TEST(Reasons, AViolationIsOneAtThePeerToo) {
  Offering offering;
  Ends ends = offering.open(offering.listen());
  EXPECT_CODE(ends.client.send(1.5), kFailedPrecondition);
  const absl::Status status = ends.server.recv<std::string>(kPatience).status();
  EXPECT_TRUE(cancelled_by(status, kFailedPrecondition, "double"));
  EXPECT_TRUE(is_violation(status));
}

enum class Blocked { kReceiving, kSending, kSendingIntoAFullSocket, kSendingAndNotReading };
constexpr std::array kBlockedNames = {"receiving", "sending", "sending into a full socket",
                                      "sending and not reading"};

struct Mishap {
  void (Child::*strike)();
  absl::Duration silence;
  milliseconds bound;
};

// Blocks this process's end and strikes the peer. Within the bound, the call must be cancelled, and
// the client or the server must be able to end.
void expect_to_notice(const Mishap& mishap, Role role, Blocked blocked) {
  constexpr std::size_t kBytes = 256 << 10;
  const std::string scenario =
      absl::StrCat("a ", name_of(role), ", ", kBlockedNames.at(static_cast<std::size_t>(blocked)));
  SCOPED_TRACE(scenario);
  std::string name = blocked == Blocked::kReceiving ? sent_to(role) : sent_by(role);
  if (blocked == Blocked::kSendingAndNotReading) name = absl::StrCat(name_of(role), "_first");
  Apart apart(role, name, {.silence = mishap.silence});
  const auto step = [&](const Wait& wait) {
    if (blocked == Blocked::kReceiving) return apart.session.offer(wait).status();
    const std::string text(kBytes, 'x');
    if (blocked == Blocked::kSendingAndNotReading) return apart.session.send(text, wait);
    return apart.session.choose_with("more", text, wait);
  };
  if (blocked == Blocked::kSendingAndNotReading) {
    ASSERT_LT(std::stoi(apart.child.ask(absl::StrCat("flood ", kBytes))), 1000);
    apart.child.pause();  // Having sent ahead, it would take in all that this end can send.
  }
  if (blocked == Blocked::kSendingIntoAFullSocket) apart.child.pause();
  absl::Status status;
  while (status.ok()) status = step(milliseconds(100));
  ASSERT_CODE(status, kDeadlineExceeded);

  // The second fiber runs once the first is blocked.
  const auto block = [&] {
    do {
      status = step(kPatience);
    } while (status.ok());
  };
  std::chrono::steady_clock::time_point struck;
  const auto strike = [&] {
    struck = std::chrono::steady_clock::now();
    (apart.child.*mishap.strike)();
  };
  ASSERT_OK(fibers::run([&] { return fibers::both(block, strike); }));
  const auto since = [&] {
    return duration_cast<milliseconds>(std::chrono::steady_clock::now() - struck).count();
  };
  std::cout << absl::StrCat(scenario, ": ", since(), " ms\n");
  ASSERT_TRUE(cancelled_by(status, kUnavailable, role == Role::kClient ? "server" : "client"));
  EXPECT_FALSE(is_violation(status));
  std::future<void> ending = apart.end_soon();
  EXPECT_EQ(ending.wait_until(struck + mishap.bound), std::future_status::ready);
  EXPECT_LT(since(), mishap.bound.count());
  apart.child.kill();
}

// They run side by side, since each mostly waits.
void expect_all_to_notice(const Mishap& mishap) {
  std::vector<std::future<void>> runs;
  for (const Role role : {Role::kClient, Role::kServer}) {
    for (std::size_t n = 0; n < kBlockedNames.size(); ++n) {
      runs.push_back(
          std::async(std::launch::async, expect_to_notice, mishap, role, static_cast<Blocked>(n)));
    }
  }
  for (std::future<void>& run : runs) run.get();
}

TEST(Loss, OfAKilledPeerIsNoticedWithoutKeepAlive) {
  expect_all_to_notice({&Child::kill, absl::InfiniteDuration(), seconds(10)});
}

// The bound has two seconds to spare for a busy machine.
TEST(Loss, OfAPausedPeerIsNoticedWithinTheSilence) {
  expect_all_to_notice({&Child::pause, absl::Seconds(3), seconds(5)});
}

TEST(Loss, IsNotAssumedOfAPeerThatIsIdleOrBehind) {
  const remote::Limits limits = {.silence = absl::Milliseconds(1500)};
  Offering idle_offering(upload(), limits);
  Offering stalled_offering(upload(), limits);
  Ends idle = idle_offering.open(idle_offering.listen(limits));
  Ends stalled = stalled_offering.open(stalled_offering.listen(limits));
  const std::size_t sent = fill(stalled.client, 100'000);
  EXPECT_CODE(idle.server.offer(seconds(3)), kDeadlineExceeded);
  EXPECT_OK(idle.client.choose("done"));
  EXPECT_EQ(drain(idle.server, 0), "0 and the end");
  stalled.client.cancel(full_reason());
  EXPECT_EQ(drain(stalled.server, 100'000), absl::StrCat(sent, " and the reason"));
}

TEST(Loss, ARefusedConnectionIsACancellation) {
  const HeldPort port;
  const remote::Client client = remote::make_client(port.address()).value();
  EXPECT_TRUE(cancelled_by(client.connect("it", echo(), kPatience), kUnavailable, port.address()));
}

std::set<std::filesystem::path> open_sockets() {
  std::set<std::filesystem::path> sockets;
  for (const auto& entry : std::filesystem::directory_iterator("/proc/self/fd")) {
    std::error_code closed;
    const std::filesystem::path target = std::filesystem::read_symlink(entry, closed);
    if (target.string().starts_with("socket:")) sockets.insert(target);
  }
  return sockets;
}

// What a client did between the end of one server and the start of the next.
enum class Meanwhile { kHadNoSession, kLostASession, kWasRefused };

void expect_to_reach_the_next_server(Meanwhile meanwhile) {
  Child first;
  const std::string address = first.ask("listen 127.0.0.1:0");
  const remote::Client client = remote::make_client(address).value();
  Session session;
  if (meanwhile == Meanwhile::kHadNoSession) {
    // Once this is refused, the client has a connection and no call.
    const std::set<std::filesystem::path> before = open_sockets();
    ASSERT_TRUE(cancelled_by(client.connect("that", echo(), kPatience), kNotFound));
    first.kill();
    while (!std::ranges::includes(before, open_sockets())) std::this_thread::yield();
  } else {
    session = client.connect("download", upload().dual(), kPatience).value();
    first.kill();
    ASSERT_TRUE(cancelled_by(session.offer(kPatience), kUnavailable));
  }
  if (meanwhile == Meanwhile::kWasRefused) {
    ASSERT_TRUE(cancelled_by(client.connect("upload", upload(), kPatience), kUnavailable));
  }
  Child second;
  ASSERT_EQ(second.ask("listen " + address), address);
  absl::StatusOr<Session> next = client.connect("upload", upload(), kPatience);
  ASSERT_OK(next);
  EXPECT_OK(next->choose("done"));
  EXPECT_EQ(second.ask("accept upload"), "OK");
  EXPECT_EQ(second.ask("drain 0"), "0 and the end");
  EXPECT_TRUE(second.exits_well());
}

TEST(Restart, WhileTheClientIsIdle) { expect_to_reach_the_next_server(Meanwhile::kHadNoSession); }
TEST(Restart, AfterALostSession) { expect_to_reach_the_next_server(Meanwhile::kLostASession); }
TEST(Restart, AfterARefusedConnection) { expect_to_reach_the_next_server(Meanwhile::kWasRefused); }

}  // namespace
}  // namespace parley::test
