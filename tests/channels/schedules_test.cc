// Random schedules of coroutines on two small channels, on one thread. Running calls keep taking
// what the waiters were woken for, so these are often owed.

#include <list>
#include <optional>
#include <random>
#include <stop_token>
#include <vector>

#include "parley/channels/async.h"
#include "parley/channels/shared_channel.h"
#include "tests/channels/task.h"
#include "tests/support/outcomes.h"

namespace parley::test {
namespace {

class Schedule {
 public:
  explicit Schedule(unsigned seed) : random_(seed) {
    for (Ends& ends : channels_) ends = make_bounded_mpmc<std::size_t>(1 + below(2)).value();
  }

  void run() {
    const std::size_t sends = 3 + below(4);
    for (int step = 0; step < 600; ++step) {
      std::erase_if(parties_, [](const Party& party) { return party.task->done(); });
      const Ends& ends = channels_[below(4) == 0 ? 1 : 0];
      if (const std::size_t choice = below(20); choice < sends) {
        const std::size_t id = fresh();
        note_sent(id, ends.first.try_send(id));
      } else if (choice < 8) {
        note_received(ends.second.try_recv());
      } else if (choice < 11) {
        if (parties_.size() < 10) start(ends);
      } else if (choice < 18) {
        resume_one();
      } else if (choice == 18 && !parties_.empty() && below(4) == 0) {
        parties_.front().stop.request_stop();
      } else if (below(3) == 0) {
        expect_nobody_to_wait_for_what_is_there();
      }
    }
    for (Party& party : parties_) party.stop.request_stop();
    while (resume_one()) continue;
    for (const Ends& ends : channels_) {
      while (ends.second.size() > 0) note_received(ends.second.try_recv());
      EXPECT_EQ(ends.first.room(), ends.first.capacity());
    }
    EXPECT_EQ(sent_, received_);
  }

 private:
  using Ends = std::pair<SharedSender<std::size_t>, SharedReceiver<std::size_t>>;

  // It sends, or receives, or selects between the two.
  struct Party {
    const Ends* to = nullptr;
    const Ends* from = nullptr;
    std::stop_source stop;
    std::optional<Task> task;
  };

  std::size_t below(std::size_t count) { return random_() % count; }

  std::size_t fresh() {
    sent_.push_back(0);
    received_.push_back(0);
    return sent_.size() - 1;
  }
  void note_sent(std::size_t id, const absl::Status& status) { sent_[id] += status.ok() ? 1 : 0; }
  void note_received(const absl::StatusOr<std::size_t>& id) {
    if (id.ok()) ++received_[*id];
  }

  void start(const Ends& ends) {
    Party& party = parties_.emplace_back();
    const bool sends = below(2) == 0;
    (sends ? party.to : party.from) = &ends;
    if (below(3) == 0) (sends ? party.from : party.to) = &channels_[below(2)];
    const AnyExecutor later = [this](Job job) { jobs_.push_back(std::move(job)); };
    party.task.emplace(
        act(party, below(6) == 0 ? AnyExecutor([](const Job& job) { job(); }) : later));
  }

  Task act(const Party& party, AnyExecutor executor) {
    for (std::size_t calls = 1 + below(3); calls > 0; --calls) {
      const std::size_t id = fresh();
      const auto if_sent = [&](const absl::Status& status) { note_sent(id, status); };
      const auto if_received = [&](const absl::StatusOr<std::size_t>& got) { note_received(got); };
      const Ends& to = party.to != nullptr ? *party.to : *party.from;
      const Ends& from = party.from != nullptr ? *party.from : *party.to;
      auto selecting = async_select(executor, party.stop.get_token(),
                                    on_send(to.first, id, if_sent).when(party.to != nullptr),
                                    on_recv(from.second, if_received).when(party.from != nullptr));
      const absl::StatusOr<std::size_t> arm = co_await selecting;
      EXPECT_TRUE(arm.ok() || party.stop.stop_requested());
    }
  }

  bool resume_one() {
    if (jobs_.empty()) return false;
    std::swap(jobs_[below(jobs_.size())], jobs_.back());
    const Job job = std::move(jobs_.back());
    jobs_.pop_back();
    job();
    return true;
  }

  void expect_nobody_to_wait_for_what_is_there() {
    while (resume_one()) continue;
    for (const Party& party : parties_) {
      if (party.task->done()) continue;
      EXPECT_TRUE(party.to == nullptr || party.to->first.room() == 0);
      EXPECT_TRUE(party.from == nullptr || party.from->second.size() == 0);
    }
  }

  std::minstd_rand random_;
  Ends channels_[2];
  std::vector<int> sent_;
  std::vector<int> received_;
  std::vector<Job> jobs_;
  std::list<Party> parties_;
};

TEST(Schedules, LoseNoMessageAndNoWakeUp) {
  for (unsigned seed = 1; seed <= 1000 && !HasFailure(); ++seed) {
    SCOPED_TRACE(seed);
    Schedule(seed * 2654435761U).run();
  }
}

}  // namespace
}  // namespace parley::test
