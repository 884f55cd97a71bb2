#include "parley/pool/task_graph.h"

#include <algorithm>
#include <span>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "parley/pool/internal/scheduler.h"

namespace parley {
namespace {

constexpr std::size_t kMostNamesInError = 16;

}  // namespace

namespace internal::pooling {

// No two nodes of a process get the same number.
struct PARLEY_SHARED NodeSerials {
  // Relaxed: it orders nothing.
  std::uint64_t next() noexcept { return last.fetch_add(1, std::memory_order_relaxed) + 1; }

  Atomic<std::uint64_t> last{0};
};

}  // namespace internal::pooling

TaskGraph::Entry::~Entry() {
  if (task.get() != nullptr) task->cancel(internal::to_status(internal::WaitResult::kAborted));
}

TaskGraph::Node TaskGraph::add_task(internal::pooling::TaskHandle task, std::string name) {
  Entry entry(std::move(task));
  entry.name = std::move(name);
  entry.serial = internal::lasting<internal::pooling::NodeSerials>().next();
  entries_.push_back(std::move(entry));
  return {entries_.size() - 1, entries_.back().serial};
}

bool TaskGraph::owns(Node node) const noexcept {
  return node.index_ < entries_.size() && entries_[node.index_].serial == node.serial_;
}

absl::Status TaskGraph::precede(Node before, Node after) {
  if (!owns(before) || !owns(after)) {
    return absl::InvalidArgumentError("this node is not of this graph, or has been started");
  }
  entries_[after.index_].predecessors.push_back(before.index_);
  return absl::OkStatus();
}

// A depth-first search along predecessors.
absl::Status TaskGraph::check_for_cycle() const {
  enum class Mark : std::uint8_t { kNew, kOnPath, kClear };
  struct Step {
    std::size_t node;
    std::size_t edges_tried = 0;
  };
  const auto name_of = [&](std::size_t node) {
    return entries_[node].name.empty() ? absl::StrCat("task ", node) : entries_[node].name;
  };
  const auto describe = [&](std::span<const Step> cycle) {
    std::string text = absl::StrCat("this task graph has a cycle: ", name_of(cycle[0].node));
    for (std::size_t i = 1; i < std::min(cycle.size(), kMostNamesInError); ++i) {
      absl::StrAppend(&text, " -> ", name_of(cycle[cycle.size() - i].node));
    }
    if (cycle.size() > kMostNamesInError) absl::StrAppend(&text, " -> ...");
    return absl::InvalidArgumentError(absl::StrCat(text, " -> ", name_of(cycle[0].node)));
  };

  std::vector<Mark> marks(entries_.size(), Mark::kNew);
  std::vector<Step> path;
  for (std::size_t root = 0; root < entries_.size(); ++root) {
    if (marks[root] == Mark::kNew) path.push_back({root});
    while (!path.empty()) {
      Step& step = path.back();
      const std::vector<std::size_t>& edges = entries_[step.node].predecessors;
      if (step.edges_tried == edges.size()) {
        marks[step.node] = Mark::kClear;
        path.pop_back();
        continue;
      }
      marks[step.node] = Mark::kOnPath;
      const std::size_t next = edges[step.edges_tried++];
      if (marks[next] == Mark::kOnPath) {
        return describe({std::ranges::find(path, next, &Step::node), path.end()});
      }
      if (marks[next] == Mark::kNew) path.push_back({next});
    }
  }
  return absl::OkStatus();
}

Future<void> TaskGraph::start(Pool& pool, const std::stop_token& stop) {
  namespace pooling = internal::pooling;
  pooling::Scheduler* const scheduler = pooling::PoolAccess::scheduler(pool);
  absl::Status checked = scheduler != nullptr ? check_for_cycle() : pooling::moved_pool_error();
  if (checked.ok()) checked = scheduler->admit();
  if (!checked.ok()) return make_ready_future(std::move(checked));
  const absl::Cleanup release = [&] { scheduler->crew().release(); };

  // Whatever may throw comes before the first task starts.
  std::vector<Entry> entries = std::exchange(entries_, {});
  std::vector<Future<void>> futures;
  futures.reserve(entries.size());
  for (Entry& entry : entries) {
    futures.push_back(pooling::FutureAccess::adopt<void>(entry.task));
    std::vector<pooling::TaskHandle> inputs;
    inputs.reserve(entry.predecessors.size());
    for (const std::size_t index : entry.predecessors) inputs.push_back(entries[index].task);
    if (!inputs.empty()) entry.task->follow(std::move(inputs), pooling::Needs::kAll);
  }
  Future<void> all = when_all(futures);
  for (Entry& entry : entries) {
    std::exchange(entry.task, {})->start(scheduler, stop, /*admitted=*/true).IgnoreError();
  }
  return all;
}

}  // namespace parley
