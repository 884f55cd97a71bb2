// Every kind of channel from a coroutine, and from epoll.

#include <sys/epoll.h>
#include <sys/resource.h>
#include <unistd.h>

#include <fstream>

#include "parley/channels/pollable.h"
#include "tests/channels/flavours.h"
#include "tests/support/outcomes.h"
#include "tests/support/threads.h"

namespace parley::test {
namespace {

using namespace std::chrono_literals;
using enum Flavour::Trait;

PARLEY_FLAVOUR_SUITE(Awaiting, 0);
PARLEY_FLAVOUR_SUITE(AwaitingRoom, kWaits);
PARLEY_FLAVOUR_SUITE(AwaitingShared, kManyReceivers);
PARLEY_FLAVOUR_SUITE(Polling, kStream);
PARLEY_FLAVOUR_SUITE(PollingBuffered, kBuffers);

constexpr auto kNotResumed = [](const auto&) { ADD_FAILURE(); };

TEST_P(Awaiting, ResumesOnTheExecutorWhenAThreadSends) {
  const Loop loop;
  const Task task = rx->async_recv(loop.executor(), {},
                                   [here = std::this_thread::get_id()](absl::StatusOr<Note> note) {
                                     EXPECT_EQ(note->id, 3);
                                     EXPECT_EQ(std::this_thread::get_id(), here);
                                   });
  EXPECT_FALSE(task.done());
  const std::jthread sender([&] { EXPECT_OK(tx->send(3)); });
  loop.run_until_done(task);
}

TEST_P(Awaiting, GivesUpAtItsLimitOrItsStop) {
  const Loop loop;
  absl::Status status;
  const OnNote keep = [&](const absl::StatusOr<Note>& note) { status = note.status(); };
  loop.run_until_done(rx->async_recv(loop.executor(), 2ms, keep));
  EXPECT_CODE(status, kDeadlineExceeded);
  std::stop_source stop;
  const Task task = rx->async_recv(loop.executor(), {1h, stop.get_token()}, keep);
  stop.request_stop();
  loop.run_until_done(task);
  EXPECT_CODE(status, kAborted);
  tx->close();
  EXPECT_TRUE(rx->async_recv(loop.executor(), {}, keep).done());
  EXPECT_CODE(status, kOutOfRange);
}

TEST_P(Awaiting, DestroyingTheCoroutineLosesNothingAndLeavesNoWaker) {
  const Loop loop;
  rx->async_recv(loop.executor(), 1h, kNotResumed).destroy();
  Task woken = rx->async_recv(loop.executor(), {}, kNotResumed);
  ASSERT_OK(tx->try_send(1));
  woken.destroy();
  EXPECT_EQ(loop.run_pending(), 1);
  EXPECT_EQ(rx->try_recv()->id, 1);
}

TEST_P(AwaitingShared, ADestroyedCoroutineLeavesItsMessageToTheNextWaiter) {
  const Loop loop;
  Task first = rx->async_recv(loop.executor(), {}, kNotResumed);
  const BlockedThread second([&] { EXPECT_EQ(rx->recv()->id, 1); });
  ASSERT_OK(tx->try_send(1));
  first.destroy();
}

TEST_P(AwaitingRoom, ASendSuspendsUntilThereIsSome) {
  const Loop loop;
  const int held = fill();
  Note note(held);
  tx->async_send(loop.executor(), note, {}, kNotResumed).destroy();
  const Task task =
      tx->async_send(loop.executor(), note, {}, [](const absl::Status& sent) { EXPECT_OK(sent); });
  EXPECT_FALSE(task.done());
  const std::jthread receiver([&] { EXPECT_EQ(rx->iterate(held + 1), numbers(0, held + 1)); });
  loop.run_until_done(task);
}

TEST_P(Polling, DestructionsAndLimitsRaceWithASender) {
  const Loop loop;
  const std::jthread sender([&] {
    for (int i = 0; i < 1500; ++i) ASSERT_OK(tx->send(i));
  });
  for (int next = 0, round = 0; next < 1500; ++round) {
    const Task task = rx->async_recv(loop.executor(), round % 3 == 0 ? Wait(5us) : Wait(),
                                     [&](const absl::StatusOr<Note>& note) {
                                       if (note.ok()) {
                                         EXPECT_EQ(note->id, next++);
                                       }
                                     });
    if (round % 2 == 0) loop.run_until_done(task);
  }
}

class Epoll {
 public:
  Epoll(int fd, std::uint32_t mode) : epoll_(epoll_create1(0)) {
    epoll_event interest = {.events = EPOLLIN | mode, .data = {}};
    EXPECT_EQ(epoll_ctl(epoll_, EPOLL_CTL_ADD, fd, &interest), 0);
  }
  ~Epoll() { close(epoll_); }

  bool wait(int milliseconds) const {
    epoll_event event;
    return epoll_wait(epoll_, &event, 1, milliseconds) == 1;
  }

 private:
  int epoll_;
};

TEST_P(Polling, EpollSeesEveryMessageAndTheEnd) {
  for (const bool edge : {false, true}) {
    const Ends ends = make();
    const AnyPollable pollable = ends.rx->into_pollable();
    const Epoll epoll(pollable.fd, edge ? EPOLLET : std::uint32_t{0});
    const std::jthread sender([&] {
      for (int i = 0; i < 1000; ++i) {
        ASSERT_OK(ends.tx->send(i));
        if (i % 100 == 0) std::this_thread::sleep_for(200us);
      }
      ends.tx->close();
    });
    int next = 0;
    for (absl::Status status; !absl::IsOutOfRange(status);) {
      ASSERT_TRUE(epoll.wait(-1));
      do {
        const absl::StatusOr<Note> note = pollable.try_recv();
        status = note.status();
        ASSERT_TRUE(!note.ok() || note->id == next++);
      } while (edge && status.ok());
    }
    EXPECT_EQ(next, 1000);
  }
}

// By the kernel's own count.
long reads_and_writes() {
  std::ifstream io("/proc/thread-self/io");
  long total = 0;
  long count = 0;
  for (std::string name; io >> name >> count;) total += name.starts_with("sysc") ? count : 0;
  return total;
}

TEST_P(PollingBuffered, IsQuietWhenEmptyAndMakesNoSystemCallUnderLoad) {
  const AnyPollable pollable = rx->into_pollable();
  const Epoll epoll(pollable.fd, 0);
  EXPECT_CODE(pollable.try_recv(), kUnavailable);
  EXPECT_FALSE(epoll.wait(0));
  const long before = reads_and_writes();
  ASSERT_OK(tx->send(0));
  for (int i = 0; i < 5000; ++i) ASSERT_TRUE(tx->send(i + 1).ok() && pollable.try_recv()->id == i);
  EXPECT_LT(reads_and_writes() - before, 10);
  EXPECT_TRUE(epoll.wait(0));
}

TEST(Pollable, GivesItsReceiverBackAndLeavesItIfThereIsNoDescriptor) {
  auto [tx, rx] = make_rendezvous<Note>();
  // UBSan needs descriptors of its own the first time that it checks a type.
  rx = make_pollable(std::move(rx))->release();
  rlimit usual = {};
  ASSERT_EQ(getrlimit(RLIMIT_NOFILE, &usual), 0);
  const rlimit none = {0, usual.rlim_max};
  ASSERT_EQ(setrlimit(RLIMIT_NOFILE, &none), 0);
  const absl::StatusCode refused = make_pollable(std::move(rx)).status().code();
  ASSERT_EQ(setrlimit(RLIMIT_NOFILE, &usual), 0);
  EXPECT_EQ(refused, absl::StatusCode::kResourceExhausted);

  auto pollable = make_pollable(std::move(rx)).value();  // NOLINT(bugprone-use-after-move)
  EXPECT_CODE(pollable.try_recv(), kUnavailable);
  ASSERT_OK(tx.try_send(1));
  EXPECT_EQ(pollable.release().try_recv()->id, 1);
  EXPECT_EQ(pollable.fd(), -1);
  EXPECT_CODE(pollable.try_recv(), kFailedPrecondition);
}

}  // namespace
}  // namespace parley::test
