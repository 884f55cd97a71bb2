// map_limited(), and the reasons for a cancellation.

#include <algorithm>
#include <memory>
#include <random>
#include <ranges>
#include <stdexcept>
#include <string>
#include <thread>

#include "parley/queues/spsc_queue.h"
#include "tests/fibers/in_fibers.h"

namespace parley::fibers {
namespace {

using namespace std::chrono_literals;
using test::says;

// The model: each call takes the place that is free first. max_fibers allows no fiber too many.
TEST(Map, KeepsItsOrderAndItsLimitAndLeavesNoPlaceIdle) {
  std::mt19937 random(5);
  for (int round = 0; round < 40; ++round) {
    const std::size_t limit = 1 + random() % 6;
    std::vector<int> seconds(random() % 30);
    std::vector<int> free_at(limit);
    for (int& time : seconds) {
      time = static_cast<int>(random() % 5);
      *std::ranges::min_element(free_at) += time;
    }
    const Job body = [&] {
      const auto begun = now();
      const auto addresses = map_limited(seconds, limit, [&](int& time) {
        if (time > 0) {
          EXPECT_OK(sleep(time * 1s));
        }
        return &time;
      });
      EXPECT_EQ(now() - begun, std::ranges::max(free_at) * 1s);
      EXPECT_EQ(addresses.value().size(), seconds.size());
      for (std::size_t i = 0; i < seconds.size(); ++i) EXPECT_EQ((*addresses)[i], &seconds[i]);
      return absl::OkStatus();
    };
    EXPECT_OK(run(body, {.max_fibers = limit + 1, .virtual_clock = true, .isolated = true}));
  }
}

absl::Status map_numbers(int count, std::size_t limit, const std::function<absl::Status(int)>& f) {
  return map_limited(std::views::iota(0, count), limit, f);
}

TEST(Map, TheFirstFailureCancelsTheRestAndStartsNoMore) {
  in_fibers([](Scope&) {
    std::string log;
    const auto fail_third = [&](int n) {
      absl::Status slept = sleep(n == 2 ? 1s : 1h);
      log += std::to_string(n);
      if (n == 2) return absl::NotFoundError("2");
      EXPECT_EQ(why_cancelled(), absl::NotFoundError("2"));
      return slept;
    };
    EXPECT_EQ(map_numbers(100, 3, fail_third), absl::NotFoundError("2"));
    EXPECT_EQ(log, "201");
    const auto throw_second = [](int n) {
      return n == 1 ? throw std::runtime_error("1") : sleep_for_ever();
    };
    EXPECT_THROW(map_numbers(100, 3, throw_second).IgnoreError(), std::runtime_error);
    EXPECT_CODE(map_numbers(1, 0, throw_second), kInvalidArgument);
    const Job slow = [] { return map_numbers(9, 2, [](int) { return sleep(1s); }); };
    EXPECT_CODE(scope(slow, 2500ms), kDeadlineExceeded);
    const Job deaf = [] {
      return map_numbers(2, 2, [](int) { return sleep(1h).IgnoreError(), absl::OkStatus(); });
    };
    EXPECT_OK(scope(deaf, 1s));
  });
  EXPECT_CODE(map_numbers(1, 1, nullptr), kFailedPrecondition);
  const Job wide = [] { return map_numbers(9, 9, [](int) { return sleep_for_ever(); }); };
  EXPECT_CODE(run(wide, {.max_fibers = 3}), kResourceExhausted);
}

TEST(Map, ReadsAStreamOnlyForAFreePlaceAndTakesNoCancellationForItsEnd) {
  in_fibers([](Scope&) {
    using Number = std::unique_ptr<int>;
    auto ends = make_queue<Number>();
    const auto send = [&] {
      for (int n = 0; n < 5; ++n) EXPECT_OK(ends.first.send(std::make_unique<int>(n)));
    };
    const auto map = [&] {
      return map_limited(ends.second, 2, [](Number n) -> absl::StatusOr<Number> {
        if (absl::Status slept = sleep(1s); !slept.ok()) return slept;
        return n;
      });
    };
    send();
    EXPECT_CODE(scope(map, 500ms), kDeadlineExceeded);
    EXPECT_EQ(ends.second.size(), 3U);
    EXPECT_CODE(scope(map, 1h), kDeadlineExceeded);
    send();
    ends.first.close();
    EXPECT_EQ(*map().value().at(4), 4);
  });
}

TEST(Map, LeavesInAChannelWhatItDoesNotBeginAndReportsHowThatEnded) {
  in_fibers([](Scope&) {
    using Numbers = std::vector<std::unique_ptr<int>>;  // It only claims to be copyable.
    auto ends = make_queue<Numbers>();
    EXPECT_OK(ends.first.send(Numbers(1)));
    const auto send_and_fail = [&](Numbers& /*numbers*/) {
      EXPECT_OK(sleep(1s));
      EXPECT_OK(ends.first.send(Numbers(2)));
      return absl::NotFoundError("");
    };
    EXPECT_CODE(map_limited(ends.second, 2, send_and_fail), kNotFound);
    EXPECT_EQ(ends.second.size(), 1U);
    ends.first.cancel(absl::DataLossError("cut"));
    EXPECT_TRUE(says(map_limited(ends.second, 2, [](const Numbers&) {}), "cut"));
  });
}

TEST(Why, ADaemonThatReturnsItFailsNothing) {
  in_fibers([](Scope&) {
    const Job daemon = [] { return sleep_for_ever().ok() ? absl::OkStatus() : why_cancelled(); };
    EXPECT_OK(scope(Block([&](Scope& inner) { return inner.fork_daemon(daemon); })));
  });
}

// Waits to be cancelled in a scope of its own, and notes why.
Job asking(absl::Status& why) {
  return [&why] {
    return scope(Job([&why] {
      absl::Status slept = sleep_for_ever();
      why = why_cancelled();
      EXPECT_OK(protect(why_cancelled));
      EXPECT_EQ(why_cancelled(), why);
      return slept;
    }));
  };
}

absl::Status why_after(const Block& event, const Wait& wait = {}) {
  absl::Status why;
  const Block body = [&](Scope& inner) {
    EXPECT_OK(inner.fork_daemon(asking(why)));
    EXPECT_OK(why_cancelled());
    return event(inner);
  };
  try {
    scope(body, wait).IgnoreError();
  } catch (...) {
    EXPECT_CODE(why, kUnknown);
  }
  return why;
}

TEST(WhyCancelled, NamesEachCause) {
  EXPECT_OK(why_cancelled());
  in_fibers([](Scope&) {
    absl::Status lost = absl::DataLossError("disk");
    EXPECT_EQ(why_after([&](Scope& inner) { return inner.fork(Job([&] { return lost; })); }), lost);
    EXPECT_EQ(why_after([&](Scope& inner) { return inner.cancel(lost), absl::OkStatus(); }), lost);
    EXPECT_CODE(why_after([&](Scope& inner) { return inner.cancel(), lost; }), kCancelled);
    EXPECT_TRUE(says(why_after([](Scope&) -> absl::Status { throw std::runtime_error("boom"); }),
                     "exception: boom"));
    EXPECT_CODE(why_after([](Scope&) -> absl::Status { throw 1; }), kUnknown);
    EXPECT_CODE(why_after([](Scope&) { return absl::OkStatus(); }), kOutOfRange);
    EXPECT_CODE(why_after([](Scope&) { return sleep_for_ever(); }, 1s), kDeadlineExceeded);
    for (const bool from_afar : {false, true}) {
      std::stop_source stop;
      const auto request = [&](Scope&) {
        from_afar ? std::thread([&] { stop.request_stop(); }).join() : void(stop.request_stop());
        return sleep_for_ever();
      };
      EXPECT_TRUE(says(why_after(request, stop.get_token()), "a stop was requested"));
    }
    EXPECT_OK(why_cancelled());
  });
}

TEST(WhyCancelled, TheFirstCauseThatReachesAFiberLasts) {
  in_fibers([](Scope&) {
    absl::Status why;
    const Block body = [&](Scope& outer) {
      const Block nested = [&](Scope& inner) {
        EXPECT_OK(inner.fork(asking(why)));
        inner.cancel(absl::NotFoundError("inner"));
        outer.cancel(absl::DataLossError("outer"));
        return absl::OkStatus();
      };
      scope(nested).IgnoreError();
      return why_cancelled();
    };
    EXPECT_CODE(scope(body), kDataLoss);
    EXPECT_CODE(why, kNotFound);
  });
}

TEST(WhyCancelled, GivesTheReportOfADeadlock) {
  absl::Status why;
  const absl::Status report = run(asking(why), {.isolated = true});
  EXPECT_TRUE(says(report, "deadlock"));
  EXPECT_EQ(why, report);
}

TEST(WhyCancelled, CrossesToAnotherThread) {
  for (const bool by_option : {false, true}) {
    absl::Status why;
    std::stop_source stop;
    auto begun = make_promise<void>();
    const Job there = [&] { return both(asking(why), Job([&] { return begun.first.resolve(); })); };
    const Job here = [&] {
      EXPECT_OK(begun.second.wait());
      if (by_option) stop.request_stop();
      return by_option ? absl::OkStatus() : absl::DataLossError("here");
    };
    const Job across = [&] { return run_on_thread(there, {.stop = stop.get_token()}); };
    const absl::Status status = run(Job([&] { return both(across, here); }));
    EXPECT_EQ(why.code(), status.code());
    EXPECT_TRUE(says(why, by_option ? "a stop" : "here"));
  }
}

}  // namespace
}  // namespace parley::fibers
