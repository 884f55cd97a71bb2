// The search, its threads, and their futexes and clock.

#include <algorithm>
#include <cstdlib>
#include <string>
#include <utility>
#include <vector>

#include "parley/base/internal/atomics.h"
#include "tests/model/heap.h"
#include "tests/model/model.h"
#include "tests/model/relacy.h"

namespace parley::model {
namespace {

constexpr unsigned kMostSteps = 20'000;  // An execution with more is a livelock.

struct Execution {
  internal::Deadline now = {};
  const internal::Atomic<std::uint32_t>* sleeping_on[kMaxThreads] = {};
  std::optional<internal::FutexGroup> group[kMaxThreads];
  bool only_yielded[kMaxThreads] = {};
  bool woke_spuriously = false;
  bool forked = false;
  void (*exit_hooks[kMaxThreads][4])() = {};

  const Job* jobs = nullptr;
  std::size_t job_count = 0;
  std::size_t jobs_running = 0;
  std::size_t job_to_freeze = kMaxThreads;
  unsigned steps_until_frozen = 0;
  int thread_to_freeze = -1;
  bool frozen = false;
};

const Search* current_search = nullptr;
const Job* current_body = nullptr;
std::uint64_t execution_count = 0;
std::uint64_t last_search_size = 0;
Execution execution;

std::vector<std::pair<void (*)(), void (*)()>>& globals() {
  static std::vector<std::pair<void (*)(), void (*)()>> list;
  return list;
}

void run_exit_hooks() {
  auto& hooks = execution.exit_hooks[thread_index()];
  for (std::size_t i = 0; i < std::size(hooks);) {
    if (const auto hook = std::exchange(hooks[i++], nullptr)) {
      hook();
      i = 0;
    }
  }
}

void* run_job(void* erased) {
  const Job* job = static_cast<const Job*>(erased);
  const bool to_freeze =
      job == execution.jobs + std::min(execution.job_to_freeze, execution.job_count);
  if (to_freeze) execution.thread_to_freeze = thread_index();
  {
    const Tracked tracked;
    (*job)();
    if (thread_index() != 0) run_exit_hooks();
  }
  if (to_freeze) execution.thread_to_freeze = -1;
  if (--execution.jobs_running == 1 && std::exchange(execution.frozen, false)) {
    rl::ctx().unpark_thread(execution.thread_to_freeze, false, info(Site::current()));
  }
  return nullptr;
}

struct Suite : rl::test_suite<Suite, 1> {
  static constexpr rl::thread_id_t dynamic_thread_count = kMaxThreads - 1;

  static void thread(unsigned /*index*/) {
    ++execution_count;
    execution = {};
    reset_fences();
    start_heap();
    for (const auto& [start, finish] : globals()) start();
    (*current_body)();
    run_exit_hooks();
    for (const auto& [start, finish] : globals()) finish();
    if (!finish_heap()) fail("memory leak");
  }
};

// Relacy prints the steps in order, and then again thread by thread.
std::string report(const std::string& output, const rl::test_params& params) {
  const std::size_t start = output.find('\n') + 1;
  return output.substr(start, output.find("\nthread 0:") - start) +
         "To replay it, run this test alone with PARLEY_MODEL_REPLAY='" +
         params.final_state.c_str() + "'\n";
}

}  // namespace

std::string explore(const Search& search, absl::FunctionRef<void()> body) {
  const char* replay = std::getenv("PARLEY_MODEL_REPLAY");
  if (replay == nullptr) replay = search.replay.c_str();

  const char* deeper = std::getenv("PARLEY_MODEL_DEEPER");
  const auto depth = static_cast<unsigned>(deeper != nullptr ? std::stoi(deeper) : 0);

  rl::ostringstream output;
  rl::ostringstream progress;
  rl::test_params params;
  params.output_stream = &output;
  params.progress_stream = &progress;
  params.execution_depth_limit = kMostSteps;
  params.initial_state = replay;
  params.context_bound = search.limit + depth;
  params.iteration_count = rl::iteration_t{search.limit} << (3 * depth);
  constexpr rl::scheduler_type_e kSchedulers[] = {rl::sched_full, rl::sched_bound,
                                                  rl::sched_random};
  params.search_type = kSchedulers[static_cast<int>(search.kind)];

  current_search = &search;
  current_body = &body;
  const bool passed = rl::simulate<Suite>(params);
  last_search_size = params.stop_iteration;
  start_heap();  // Forgets the blocks of an execution that failed.
  finish_heap();
  return passed ? "" : report(output.str().c_str(), params);
}

std::uint64_t executions() { return last_search_size; }
std::uint64_t execution_number() { return execution_count; }
int thread_index() { return static_cast<int>(rl::thread_index()); }

// Whenever Relacy runs, allocations are untracked. A job is entered from there.
void run_parallel(std::span<const Job> jobs) {
  MODEL_CHECK(!jobs.empty() && jobs.size() <= kMaxThreads);
  MODEL_CHECK(!std::exchange(execution.forked, true));
  const Untracked untracked;
  execution.jobs = jobs.data();
  execution.job_count = execution.jobs_running = jobs.size();
  rl::dyn_thread threads[kMaxThreads];
  for (std::size_t i = 1; i < jobs.size(); ++i)
    threads[i].start(run_job, const_cast<Job*>(&jobs[i]));
  rl::ctx().sched();
  run_job(const_cast<Job*>(jobs.data()));
  for (std::size_t i = 1; i < jobs.size(); ++i) threads[i].join();
}

void freeze(std::size_t job, unsigned step) {
  execution.job_to_freeze = job;
  execution.steps_until_frozen = step;
}

void freeze_if_due() {
  if (thread_index() != execution.thread_to_freeze || execution.steps_until_frozen-- != 0 ||
      execution.jobs_running == 1) {
    return;
  }
  execution.frozen = true;
  rl::ctx().park_current_thread(false, false, false, info(Site::current()));
}

bool add_global(void (*start)(), void (*finish)()) {
  globals().emplace_back(start, finish);
  return true;
}

void add_thread_exit_hook(void (*hook)()) {
  auto& hooks = execution.exit_hooks[thread_index()];
  if (std::ranges::count(hooks, hook) == 0) *std::ranges::find(hooks, nullptr) = hook;
}

unsigned choose(unsigned count) {
  const Untracked untracked;
  return rl::rand(count);
}

void fail(const char* what, Site site) {
  const Untracked untracked;
  rl::ctx().fail_test(what, rl::test_result_user_assert_failed, info(site));
}

}  // namespace parley::model

namespace parley::internal {

using model::execution;

bool has_heavy_fence() noexcept { return model::current_search->heavy_fence_works; }

bool futex_wait(Atomic<std::uint32_t>& word, std::uint32_t expected, Deadline deadline,
                FutexGroup group, model::Site site) noexcept {
  const model::Untracked untracked;
  if (!word.cell().holds(expected, site)) return true;
  if (deadline <= execution.now) return false;
  if (!execution.woke_spuriously && rl::rand(2) == 1) return execution.woke_spuriously = true;
  // Relacy lets a parked thread time out only after another has taken a step.
  if (deadline == kNever || rl::rand(2) == 0) {
    auto& sleeping_on = execution.sleeping_on[model::thread_index()];
    sleeping_on = &word;
    execution.group[model::thread_index()] = group;
    // Relacy's tree searches lose track of a timed sleeper that nobody wakes, and run a finished
    // thread again instead. A yield lets the others run just as far.
    const bool yields =
        deadline != kNever && model::current_search->kind != model::Search::Kind::kSeeded;
    execution.only_yielded[model::thread_index()] = yields;
    if (yields) {
      rl::yield(1, model::info(site));
    } else {
      rl::ctx().park_current_thread(deadline != kNever, false, false, model::info(site));
    }
    if (std::exchange(sleeping_on, nullptr) == nullptr) return true;
  }
  execution.now = std::max(execution.now, deadline);
  return false;
}

namespace {

void wake_thread(int thread, model::Site site) {
  execution.sleeping_on[thread] = nullptr;
  if (!execution.only_yielded[thread]) rl::ctx().unpark_thread(thread, false, model::info(site));
}

}  // namespace

void futex_wake(const Atomic<std::uint32_t>* word, model::Site site) noexcept {
  const model::Untracked untracked;
  rl::ctx().sched();
  for (int thread = 0; thread < model::kMaxThreads; ++thread) {
    if (execution.sleeping_on[thread] == word) wake_thread(thread, site);
  }
}

void futex_wake_one(const Atomic<std::uint32_t>* word, FutexGroup group,
                    model::Site site) noexcept {
  const model::Untracked untracked;
  rl::ctx().sched();
  int sleepers[model::kMaxThreads] = {};
  unsigned count = 0;
  for (int thread = 0; thread < model::kMaxThreads; ++thread) {
    if (execution.sleeping_on[thread] == word && execution.group[thread] == group) {
      sleepers[count++] = thread;
    }
  }
  if (count > 0) wake_thread(sleepers[count > 1 ? rl::rand(count) : 0], site);
}

void spin_hint(model::Site site) noexcept {
  const model::Untracked untracked;
  rl::yield(1, model::info(site));
}

Deadline now() noexcept { return execution.now; }

}  // namespace parley::internal
