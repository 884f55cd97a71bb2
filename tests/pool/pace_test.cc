// The pace, in a simulation of a pool of two workers whose tasks take no CPU.

#include "parley/pool/internal/pace.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <chrono>
#include <deque>
#include <functional>
#include <map>

namespace parley::test {
namespace {

using namespace std::chrono_literals;
using internal::Deadline;
using internal::kNever;
using internal::pooling::Pace;

class Simulation {
 public:
  struct Load {
    // When a wait that begins now will end.
    std::function<Deadline(Deadline)> wait;
    bool tasks_end = true;  // After one wait.
    Pace::Waited waited = Pace::Waited::kOrdinary;
  };

  // There is always another task. Returns the most that were blocked at once.
  int run(const Load& load, std::chrono::nanoseconds length, int enough = 1'000'000) {
    int most = 0;
    for (const Deadline end = time_ + length; time_ < end && most < enough;) {
      while (pace_.room() > 0) block(load, take_thread());
      most = std::max(most, static_cast<int>(blocked_.size()));
      pace_.watch(time_);
      const auto [wakes_at, ticket] = *blocked_.begin();
      time_ = std::max(time_, std::min(wakes_at, pace_.next_look()));
      if (time_ < wakes_at) {
        pace_.look(time_, /*somebody_runs=*/false, /*has_work=*/true);
        continue;
      }
      blocked_.erase(blocked_.begin());
      pace_.unblock(*ticket, load.waited);
      if (load.tasks_end) {
        ticket->end_job();
        pace_.collect(*ticket);
        idle_.push_back(ticket);
      } else {
        block(load, ticket);
      }
    }
    return most;
  }

  // Ends every task, and lets time pass.
  void drain(std::chrono::nanoseconds pause) {
    for (const auto& [wakes_at, ticket] : std::exchange(blocked_, {})) {
      pace_.unblock(*ticket, Pace::Waited::kOrdinary);
      ticket->end_job();
      pace_.collect(*ticket);
      idle_.push_back(ticket);
    }
    time_ += pause;
  }

 private:
  Pace::Ticket* take_thread() {
    if (idle_.empty()) return &tickets_.emplace_back();
    Pace::Ticket* const ticket = idle_.back();
    idle_.pop_back();
    return ticket;
  }

  void block(const Load& load, Pace::Ticket* ticket) {
    pace_.block(*ticket, time_);
    blocked_.emplace(load.wait(time_), ticket);
  }

  Pace pace_{2};
  Deadline time_ = Deadline() + 1h;
  std::deque<Pace::Ticket> tickets_;
  std::deque<Pace::Ticket*> idle_;
  std::multimap<Deadline, Pace::Ticket*> blocked_;
};

// So many tasks are served at a time, in turn.
std::function<Deadline(Deadline)> served_for(std::chrono::nanoseconds hold,
                                             std::size_t places = 1) {
  return [hold, free_at = std::deque<Deadline>(places)](Deadline time) mutable {
    free_at.push_back(std::max(time, free_at.front()) + hold);
    free_at.pop_front();
    return free_at.back();
  };
}

Deadline never(Deadline /*time*/) { return kNever; }

TEST(Pace, AQueueForALockStaysShort) {
  EXPECT_LE(Simulation().run({served_for(200us)}, 10s), 8);
  EXPECT_LE(Simulation().run({served_for(10ms)}, 60s), 128);
}

TEST(Pace, ALineAtALockIsLeftToDrain) {
  Simulation pool;
  pool.run({served_for(20us)}, 200ms);
  EXPECT_EQ(pool.run({served_for(20us)}, 10ms), 2);
}

TEST(Pace, TasksThatWaitForQueuedOnesAllBeginWithinASecond) {
  EXPECT_GE(Simulation().run({never}, 1s, 10'000), 10'000);
}

TEST(Pace, TasksThatSleepGetAsManyThreadsAsHelp) {
  EXPECT_GE(Simulation().run({[](Deadline time) { return time + 2ms; }}, 1s, 1000), 1000);
  Simulation pool;
  EXPECT_LE(pool.run({served_for(2ms, 50)}, 1s), 200);
  EXPECT_GE(pool.run({served_for(2ms, 50)}, 100ms), 32);
}

TEST(Pace, TasksThatTalkForEverShutNobodyOut) {
  EXPECT_GE(Simulation().run({served_for(100us), /*tasks_end=*/false}, 2s, 500), 500);
  EXPECT_GE(Simulation().run({served_for(100us), false, Pace::Waited::kNap}, 300ms, 500), 500);
}

TEST(Pace, ALoopThatLocksGetsAFewThreadsEachSecond) {
  const int most = Simulation().run({served_for(100us), false, Pace::Waited::kSteady}, 5s);
  EXPECT_GE(most, 16);
  EXPECT_LE(most, 48);
}

TEST(Pace, ALoopThatSleepsRecoversFromOneBadCount) {
  Simulation pool;
  int waits = 0;
  const auto sleep = [&](Deadline time) {
    ++waits;
    return time + (waits > 30 && waits < 40 ? 5ms : 1ms);
  };
  EXPECT_GE(pool.run({sleep, false, Pace::Waited::kSteady}, 500ms, 200), 200);
}

TEST(Pace, OneSteadyTaskDoesNotHoldUpTheRest) {
  Pace pace(2);
  Deadline time = Deadline() + 1h;
  std::deque<Pace::Ticket> tickets(1);
  pace.block(tickets[0], time);
  for (const Deadline end = time + 1s; time < end && tickets.size() < 1000;) {
    while (pace.room() > 0) pace.block(tickets.emplace_back(), time);
    pace.watch(time);
    time = pace.next_look();
    pace.unblock(tickets[0], Pace::Waited::kSteady);
    pace.block(tickets[0], time);
    pace.look(time, /*somebody_runs=*/false, /*has_work=*/true);
  }
  EXPECT_GE(tickets.size(), 1000U);
}

TEST(Pace, IdleTasksDoNotTakeTheRoomOfThoseThatEnd) {
  Pace pace(8);
  Deadline time = Deadline() + 1h;
  std::deque<Pace::Ticket> idle(15);
  for (Pace::Ticket& ticket : idle) pace.block(ticket, time);
  Pace::Ticket busy;
  for (const Deadline end = time + 100ms; time < end && pace.room() < 8; time += 1ms) {
    pace.block(busy, time);
    pace.watch(time);
    if (time >= pace.next_look()) pace.look(time, /*somebody_runs=*/true, /*has_work=*/false);
    pace.unblock(busy, Pace::Waited::kOrdinary);
    busy.end_job();
  }
  EXPECT_EQ(pace.room(), 16);
  for (Pace::Ticket& ticket : idle) pace.unblock(ticket, Pace::Waited::kOrdinary);
  EXPECT_EQ(pace.room(), 16);
}

TEST(Pace, TasksThatLockAndAlsoTalkShutNobodyOut) {
  Pace pace(2);
  Deadline time = Deadline() + 1h;
  std::deque<Pace::Ticket> tickets;
  for (const Deadline end = time + 2s; time < end && tickets.size() < 500;) {
    while (pace.room() > 0) pace.block(tickets.emplace_back(), time);
    pace.watch(time);
    time = pace.next_look();
    for (Pace::Ticket& ticket : tickets) {
      for (const auto waited : {Pace::Waited::kOrdinary, Pace::Waited::kSteady}) {
        pace.unblock(ticket, waited);
        pace.block(ticket, time);
      }
    }
    pace.look(time, /*somebody_runs=*/false, /*has_work=*/true);
  }
  EXPECT_GE(tickets.size(), 500U);
}

TEST(Pace, ABurstIsForgotten) {
  for (const auto pause : {0s, 3s}) {
    Simulation pool;
    pool.run({never}, 1s, 1000);
    pool.drain(pause);
    const Simulation::Load lock = {served_for(20us)};
    if (pause == 0s) pool.run(lock, 2s);
    EXPECT_LE(pool.run(lock, 5s), 8);
  }
}

}  // namespace
}  // namespace parley::test
