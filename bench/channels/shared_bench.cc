// Shared channels and select: threads beside crossbeam-channel, and fibers beside Go's goroutines.
// Those two are programs of their own, which tools/scoreboard builds and names in the environment.

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <optional>
#include <string>

#include "absl/strings/str_cat.h"
#include "bench/threads.h"
#include "parley/channels/select.h"
#include "parley/channels/shared_channel.h"
#include "parley/fibers/fibers.h"

namespace parley::bench {
namespace {

using Word = std::uint64_t;
using Ends = std::pair<SharedSender<Word>, SharedReceiver<Word>>;
using Jobs = std::vector<std::function<void()>>;

constexpr Word kMany = 4;

struct Work {
  Word messages() const { return capacity.value_or(2) > 1 ? 1'200'000 : 48'000; }
  std::string capacity_name() const { return capacity ? absl::StrCat(*capacity) : "unbounded"; }

  const char* shape;
  Word senders;
  Word receivers;
  bool receivers_select;
  bool senders_select;
  std::optional<std::size_t> capacity = {};
};

class Traffic {
 public:
  explicit Traffic(const Work& work) {
    for (Ends& ends : channels_) {
      ends = work.capacity ? make_bounded_mpmc<Word>(*work.capacity).value() : make_mpmc<Word>();
    }
    for (std::size_t i = 0; i < work.senders; ++i) {
      jobs.emplace_back([=, this] {
        const Word count = work.messages() / work.senders;
        work.senders_select ? send_to_any(count) : send(work.receivers_select ? i : 0, count);
        balance_ += count * (count + 1) / 2;
      });
    }
    jobs.insert(jobs.end(), static_cast<std::size_t>(work.receivers), [=, this] {
      const Word count = work.messages() / work.receivers;
      balance_ -= work.receivers_select ? receive_from_any(count) : receive(count);
    });
  }
  ~Traffic() { require(balance_ == 0); }

  Jobs jobs;

 private:
  void send(std::size_t channel, Word count) const {
    const SharedSender<Word>& sender = channels_[channel].first;
    for (Word word = 1; word <= count; ++word) require(sender.send(word).ok());
  }

  void send_to_any(Word count) const {
    for (Word word = 1; word <= count; ++word) {
      const auto to = [&](std::size_t channel) {
        return on_send(channels_[channel].first, word,
                       [](const absl::Status& sent) { require(sent.ok()); });
      };
      require(select(to(0), to(1), to(2), to(3)).ok());
    }
  }

  Word receive(Word count) const {
    Word sum = 0;
    for (; count > 0; --count) sum += channels_[0].second.recv().value();
    return sum;
  }

  Word receive_from_any(Word count) const {
    Word sum = 0;
    const auto from = [&](std::size_t channel) {
      return on_recv(channels_[channel].second,
                     [&](absl::StatusOr<Word> word) { sum += word.value(); });
    };
    for (; count > 0; --count) require(select(from(0), from(1), from(2), from(3)).ok());
    return sum;
  }

  std::array<Ends, kMany> channels_;
  alignas(128) std::atomic<Word> balance_ = 0;
};

void on_threads(benchmark::State& state, const Work& work) {
  time_threads(state, Traffic(work).jobs);
}

void on_fibers(benchmark::State& state, const Work& work) {
  const Traffic traffic(work);
  const auto start = std::chrono::steady_clock::now();
  require(fibers::run([&](fibers::Scope& scope) {
            for (const auto& job : traffic.jobs) require(scope.fork(job).ok());
          }).ok());
  state.SetIterationTime(
      std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
}

void in_program(benchmark::State& state, const Work& work, const char* program, const char* more) {
  const std::string command = absl::StrCat("'", program, "' ", work.shape, " ",
                                           work.capacity_name(), " ", work.messages(), " ", more);
  std::FILE* const output = popen(command.c_str(), "r");  // NOLINT(cert-env33-c)
  std::array<char, 64> seconds = {};
  require(output != nullptr && std::fgets(seconds.data(), seconds.size(), output) != nullptr);
  require(pclose(output) == 0);
  state.SetIterationTime(std::strtod(seconds.data(), nullptr));
}

void add_contenders(const Work& work) {
  const auto add = [&](const char* kind, const char* name, auto once) {
    const auto repeat = [=](benchmark::State& state) {
      for (auto _ : state) once(state, work);
      state.SetItemsProcessed(state.iterations() * static_cast<std::int64_t>(work.messages()));
    };
    const std::string whole =
        absl::StrCat(kind, "_", work.shape, "_", work.capacity_name(), "/", name);
    benchmark::RegisterBenchmark(whole.c_str(), repeat)
        ->UseManualTime()
        ->Unit(benchmark::kMillisecond);
  };
  const auto add_program = [&](const char* kind, const char* name, const char* variable,
                               const char* more) {
    const char* const program = std::getenv(variable);  // NOLINT(concurrency-mt-unsafe)
    if (program == nullptr) return;
    add(kind, name,
        [=](benchmark::State& state, const Work& what) { in_program(state, what, program, more); });
  };
  add("threads", "parley", on_threads);
  add_program("threads", "crossbeam", "PARLEY_CROSSBEAM_PEER", "");
  if (!work.capacity) return;  // Go has no unbounded channel.
  add("fibers", "parley", on_fibers);
  add_program("fibers", "go_1_core", "PARLEY_GO_PEER", "1");
  add_program("fibers", "go_2_cores", "PARLEY_GO_PEER", "2");
}

[[maybe_unused]] const bool shared_registered = [] {
  for (Work work :
       {Work{"one_to_one", 1, 1, false, false}, Work{"many_to_one", kMany, 1, false, false},
        Work{"many_to_many", kMany, kMany, false, false},
        Work{"select_receiver", kMany, 1, true, false},
        Work{"select_both", kMany, kMany, true, true}}) {
    for (const auto capacity : std::array<std::optional<std::size_t>, 4>{0, 1, 1024, {}}) {
      work.capacity = capacity;
      add_contenders(work);
    }
  }
  return true;
}();

}  // namespace
}  // namespace parley::bench
