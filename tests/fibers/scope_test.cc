// Scopes, cancellation and the combinators.

#include <mutex>
#include <ranges>
#include <stdexcept>
#include <string>

#include "parley/channels/shared_channel.h"
#include "parley/queues/spsc_queue.h"
#include "parley/sync/mutex.h"
#include "tests/fibers/in_fibers.h"
#include "tests/support/threads.h"

namespace parley::fibers {
namespace {

using namespace std::chrono_literals;

TEST(Scope, JoinsItsFibersAndThenReleasesNewestFirst) {
  in_fibers([](Scope&) {
    std::string log;
    const absl::StatusOr<int> result = scope([&](Scope& inner) {
      inner.on_release([&] { log += "1"; });
      inner.on_release([&] {
        EXPECT_OK(sleep(1s));
        EXPECT_CODE(inner.fork([] { ADD_FAILURE(); }), kAborted);
        log += "2";
      });
      start(inner, [&] { log += sleep(1h).ok() ? "f" : "!"; });
      log += "b";
      return 5;
    });
    EXPECT_EQ(result.value(), 5);
    EXPECT_EQ(log, "bf21");
  });
}

TEST(Scope, AFailureCancelsTheSiblingsWhoseEndpointsCancelTheirPeers) {
  in_fibers([](Scope&) {
    auto ends = make_queue<int>();
    EXPECT_CODE(both([tx = std::move(ends.first)] { return sleep_for_ever(); },
                     [] { return absl::NotFoundError(""); }),
                kNotFound);
    EXPECT_CODE(ends.second.try_recv(), kCancelled);
  });
}

TEST(Scope, AnExceptionCancelsTheSiblingsAndReachesTheCaller) {
  bool released = false;
  const Block body = [&](Scope& outer) {
    outer.on_release([&] { released = true; });
    start(outer, [] { EXPECT_CODE(sleep_for_ever(), kAborted); });
    return outer.fork([] { throw std::runtime_error("boom"); });
  };
  EXPECT_THROW(run(body).IgnoreError(), std::runtime_error);
  EXPECT_TRUE(released);
}

TEST(Cancellation, IsATreeAndIsSticky) {
  in_fibers([](Scope& outer) {
    const Block never = [](Scope&) { return absl::InternalError("must not start"); };
    auto ends = make_queue<int>();
    EXPECT_OK(scope([&](Scope& middle) {
      start(middle, [&] {
        EXPECT_CODE(both(Job(sleep_for_ever), Job(sleep_for_ever)), kAborted);
        EXPECT_TRUE(cancelled());
        EXPECT_CODE(yield(), kAborted);
        EXPECT_CODE(ends.second.recv(), kAborted);
        EXPECT_CODE(scope(never), kAborted);
        // What can complete at once still does.
        EXPECT_TRUE(ends.first.send(1).ok() && ends.second.recv().ok());
      });
      middle.cancel();
      EXPECT_CODE(middle.fork([] { ADD_FAILURE(); }), kAborted);
    }));
    EXPECT_FALSE(outer.cancelled() || cancelled());
  });
}

TEST(Cancellation, AnOperationCompletesOrIsAbortedButNeverBoth) {
  in_fibers([](Scope&) {
    for (const bool cancel_first : {false, true}) {
      const auto ends = make_rendezvous<int>();
      absl::Status sent;
      absl::Status received;
      EXPECT_OK(scope([&](Scope& inner) {
        start(inner, [&] { received = ends.second.recv().status(); });
        if (cancel_first) inner.cancel();
        if (cancel_first) yield().IgnoreError();
        sent = ends.first.try_send(1);
        inner.cancel();
      }));
      EXPECT_EQ(sent.ok(), !cancel_first);
      EXPECT_EQ(received.code(), sent.ok() ? absl::StatusCode::kOk : absl::StatusCode::kAborted);
    }
  });
}

TEST(Cancellation, LeavesAProtectedSectionAndAPlainLockAlone) {
  in_fibers([](Scope& outer) {
    Mutex mutex;
    start(outer, [&] {
      const std::lock_guard hold(mutex);
      EXPECT_OK(sleep(1h));
    });
    EXPECT_CODE(scope([&](Scope& inner) {
                  inner.cancel(absl::NotFoundError(""));
                  EXPECT_OK(protect([] { return sleep(1s); }));
                  EXPECT_CODE(mutex.lock(Wait()), kAborted);
                  const std::lock_guard hold(mutex);
                  EXPECT_TRUE(cancelled());
                }),
                kNotFound);
  });
}

TEST(Cancellation, ReachesTheBottomOfADeepTree) {
  int depth = 0;
  Job descend = [&] { return ++depth == 150 ? sleep_for_ever() : both([] {}, std::ref(descend)); };
  EXPECT_CODE(run([&] { return scope(descend, 1h); }, {.stack_size = 65536, .virtual_clock = true}),
              kDeadlineExceeded);
  EXPECT_EQ(depth, 150);
}

TEST(Timeouts, CancelTheScopeButKeepAResultThatCameAnyway) {
  in_fibers([](Scope&) {
    const auto before = now();
    EXPECT_CODE(scope(Job(sleep_for_ever), 1h), kDeadlineExceeded);
    EXPECT_EQ(now() - before, 1h);
    EXPECT_OK(scope(Job([] { return sleep(1s); }), 1h));
    EXPECT_OK(scope(Job([] { return protect([] { return sleep(2h); }); }), 1h));
  });
}

TEST(Timeouts, AreNoticedByAFiberThatNeverSuspends) {
  const Job busy = [] {
    while (!cancelled()) continue;
    return absl::AbortedError("");
  };
  EXPECT_CODE(run([&] { return scope(busy, 1ms); }), kDeadlineExceeded);
}

TEST(Timeouts, AreWhyALoopOverAReceiverEnded) {
  in_fibers([](Scope&) {
    auto ends = make_queue<int>();
    EXPECT_CODE(scope(Job([&] {
                        for (const int n : ends.second) ADD_FAILURE() << n;
                        return ends.second.status();
                      }),
                      1s),
                kDeadlineExceeded);
    EXPECT_CODE(ends.second.status(), kUnavailable);
  });
}

TEST(StopTokens, DriveScopesAndAreDrivenByThem) {
  for (int round = 0; round < 50; ++round) {
    std::stop_source stop;
    const std::jthread other([&] { stop.request_stop(); });
    EXPECT_CODE(run(Job(sleep_for_ever), {.stop = stop.get_token()}), kAborted);
  }
  EXPECT_OK(run([](Scope& outer) {
    EXPECT_CODE(scope(Job([] { return absl::InternalError(""); }), test::stopped_token()),
                kAborted);
    auto ends = make_queue<int>();
    auto thread = fork_thread([&, stop = outer.stop_token()] { return ends.second.recv(stop); });
    outer.cancel();
    EXPECT_CODE(protect([&] { return thread.join(); }), kAborted);
    EXPECT_TRUE(outer.stop_token().stop_requested());
  }));
}

TEST(Daemons, AreCancelledWhenTheRestHasEndedButMayFailBeforeThat) {
  in_fibers([](Scope&) {
    int beats = 0;
    EXPECT_OK(scope([&](Scope& inner) {
      start(inner, [] { EXPECT_OK(sleep(3500ms)); });
      return inner.fork_daemon(Job([&] {
        absl::Status status;
        while ((status = sleep(1s)).ok()) ++beats;
        return status;
      }));
    }));
    EXPECT_EQ(beats, 3);
    EXPECT_CODE(scope([](Scope& inner) {
                  EXPECT_OK(inner.fork_daemon(Job([] { return absl::NotFoundError(""); })));
                  return sleep_for_ever();
                }),
                kNotFound);
  });
}

TEST(ForkPromise, GivesTheValueOrTheReasonWithoutFailingTheScope) {
  in_fibers([](Scope& outer) {
    using Count = std::function<absl::StatusOr<int>()>;
    const Promise<int> late = outer.fork_promise(Count([] { return sleep(1s).ok() ? 7 : 0; }));
    EXPECT_FALSE(late.ready());
    EXPECT_EQ(late.get().value(), 7);
    EXPECT_CODE(
        cancel_reason(outer.fork_promise(Count([] { return absl::NotFoundError(""); })).wait()),
        kNotFound);
    EXPECT_FALSE(outer.cancelled());
    outer.cancel();
    EXPECT_CODE(cancel_reason(outer.fork_promise([] {}).wait()), kAborted);
  });
}

TEST(Race, TwoThatBothReceiveLoseNeitherMessage) {
  in_fibers([](Scope& outer) {
    auto a = make_queue<int>();
    auto b = make_queue<int>();
    start(outer,
          [&] { EXPECT_TRUE(sleep(1s).ok() && b.first.send(2).ok() && a.first.send(1).ok()); });
    EXPECT_EQ(first([&] { return a.second.recv(); }, [&] { return b.second.recv(); }).value(),
              (std::vector{2, 1}));
  });
}

TEST(Race, TheFirstToEndDecides) {
  in_fibers([](Scope&) {
    const Job quick = [] { return sleep(1s); };
    const Job fails = [] { return absl::NotFoundError(""); };
    EXPECT_OK(any(std::vector<Job>{sleep_for_ever, quick, sleep_for_ever}));
    EXPECT_CODE(any(std::vector<Job>{quick, fails}), kNotFound);
    EXPECT_CODE(any(std::vector<Job>()), kInvalidArgument);
    EXPECT_OK(all(std::vector<Job>()));
    int sum = 0;
    EXPECT_OK(all(std::views::iota(1, 5) | std::views::transform([&](int n) {
                    return [&sum, n] { sum += yield().ok() ? n : 0; };
                  })));
    EXPECT_EQ(sum, 10);
  });
}

}  // namespace
}  // namespace parley::fibers
