// Tasks that block in the other packages, many more of them than workers.

#include <atomic>
#include <vector>

#include "parley/base/cpu.h"
#include "parley/channels/async.h"
#include "parley/channels/select.h"
#include "parley/channels/shared_channel.h"
#include "parley/protocols/session.h"
#include "parley/sync/mutex.h"
#include "tests/channels/task.h"
#include "tests/pool/fixture.h"

namespace parley::test {
namespace {

constexpr int kPairs = 100;
constexpr int kMessages = 50;
constexpr int kTotal = kPairs * kMessages * (kMessages - 1) / 2;

// The parameter is whether waits may spin.
class Neighbours : public testing::TestWithParam<bool> {
 protected:
  Neighbours() { allow_spinning(GetParam()); }
  ~Neighbours() override { allow_spinning(true); }

  template <typename Function>
  void start(Function function) {
    tasks_.push_back(pool_.async(std::move(function)));
  }
  void finish() { EXPECT_OK(when_all(tasks_).wait()); }

  Pool pool_ = make_pool({.workers = 2}).value();
  std::vector<Future<void>> tasks_;
};
INSTANTIATE_TEST_SUITE_P(Spinning, Neighbours, testing::Bool());

TEST_P(Neighbours, SessionsWhosePeersAreQueuedBehindThemAll) {
  const Protocol echo = proto::repeat(kMessages, proto::send<int>().then(proto::recv<int>()));
  std::atomic<int> total = 0;
  std::vector<Session> servers;
  for (int i = 0; i < kPairs; ++i) {
    auto [client, server] = make_session(echo);
    servers.push_back(std::move(server));
    start([&total, end = std::move(client)]() mutable {
      for (int n = 0; n < kMessages; ++n) {
        EXPECT_OK(end.send(n));
        total += end.recv<int>().value();
      }
    });
  }
  for (Session& server : servers) {
    start([&server] {
      for (int n = 0; n < kMessages; ++n) EXPECT_OK(server.send(server.recv<int>().value()));
    });
  }
  finish();
  EXPECT_EQ(total, kTotal);
}

Task forward(AnyExecutor executor, SharedReceiver<int> from, SharedSender<int> to) {
  for (int n = 0; n < kMessages; ++n) {
    const absl::StatusOr<int> message = co_await async_recv(executor, from);
    const absl::Status sent = co_await async_send(executor, to, message.value());
    EXPECT_OK(sent);
  }
}

TEST_P(Neighbours, CoroutinesResumeOnAPoolThatIsFullOfBlockedTasks) {
  auto in = make_bounded_mpmc<int>(0).value();
  auto out = make_bounded_mpmc<int>(1).value();
  auto idle = make_mpmc<int>();
  const AnyExecutor executor = [&](Job job) { EXPECT_OK(pool_.spawn(std::move(job))); };
  Mutex mutex;
  int total = 0;
  const auto add = [&](const absl::StatusOr<int>& message) {
    const std::lock_guard guard(mutex);
    total += message.value();
  };
  std::vector<Task> coroutines;
  for (int i = 0; i < kPairs; ++i) {
    coroutines.push_back(forward(executor, in.second, out.first));
    start([&] {
      for (int n = 0; n < kMessages; ++n) {
        EXPECT_OK(select(on_recv(out.second, add), on_recv(idle.second, add)).status());
      }
    });
    start([&] {
      for (int n = 0; n < kMessages; ++n) EXPECT_OK(in.first.send(n));
    });
  }
  finish();
  EXPECT_OK(pool_.close());
  EXPECT_EQ(total, kTotal);
}

}  // namespace
}  // namespace parley::test
