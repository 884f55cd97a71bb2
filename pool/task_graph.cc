#include "parley/pool/task_graph.h"

#include <algorithm>
#include <limits>
#include <numeric>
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

// The edges by the node that they lead to, in the order of precede().
class TaskGraph::Predecessors {
 public:
  explicit Predecessors(const TaskGraph& graph)
      : starts_(graph.entries_.size() + 1), nodes_(graph.edges_.size()) {
    for (const Edge& edge : graph.edges_) ++starts_[edge.after];
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    for (auto edge = graph.edges_.rbegin(); edge != graph.edges_.rend(); ++edge) {
      nodes_[--starts_[edge->after]] = edge->before;
    }
  }

  std::span<const std::uint32_t> of(std::size_t node) const noexcept {
    return {nodes_.data() + starts_[node], nodes_.data() + starts_[node + 1]};
  }

 private:
  std::vector<std::size_t> starts_;
  std::vector<std::uint32_t> nodes_;
};

TaskGraph::Entry::~Entry() {
  if (task.get() != nullptr) task->cancel(internal::to_status(internal::WaitResult::kAborted));
}

TaskGraph::Node TaskGraph::add_task(internal::pooling::TaskHandle task, std::string_view name) {
  Entry entry(std::move(task));
  if (entries_.size() == std::numeric_limits<std::uint32_t>::max()) {
    internal::die("a TaskGraph can have at most 2^32 - 1 tasks");
  }
  names_.resize(entries_.empty() ? 0 : entries_.back().name_end);  // An add() may have failed.
  entry.name_end = names_.append(name).size();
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
  edges_.push_back(
      {static_cast<std::uint32_t>(before.index_), static_cast<std::uint32_t>(after.index_)});
  return absl::OkStatus();
}

std::string TaskGraph::name_of(std::size_t node) const {
  const std::size_t start = node == 0 ? 0 : entries_[node - 1].name_end;
  const std::size_t size = entries_[node].name_end - start;
  return size == 0 ? absl::StrCat("task ", node) : names_.substr(start, size);
}

// A depth-first search along predecessors.
absl::Status TaskGraph::check_for_cycle(const Predecessors& predecessors) const {
  enum class Mark : std::uint8_t { kNew, kOnPath, kClear };
  struct Step {
    std::size_t node;
    std::size_t edges_tried = 0;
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
      const std::span<const std::uint32_t> edges = predecessors.of(step.node);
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
  if (scheduler == nullptr) return make_ready_future(pooling::moved_pool_error());
  const Predecessors predecessors(*this);
  absl::Status checked = check_for_cycle(predecessors);
  if (checked.ok()) checked = scheduler->admit();
  if (!checked.ok()) return make_ready_future(std::move(checked));
  const absl::Cleanup release = [&] { scheduler->crew().release(); };

  // Whatever may throw comes before the first task starts.
  std::vector<Entry> entries = std::exchange(entries_, {});
  edges_ = std::vector<Edge>();
  std::string().swap(names_);
  std::vector<pooling::TaskHandle> inputs;
  for (std::size_t node = 0; node < entries.size(); ++node) {
    for (const std::size_t index : predecessors.of(node)) inputs.push_back(entries[index].task);
    if (!inputs.empty()) entries[node].task->follow(inputs, pooling::Needs::kAll);
    inputs.clear();
  }
  inputs.reserve(entries.size());
  for (const Entry& entry : entries) inputs.push_back(entry.task);
  pooling::TaskHandle all = pooling::make_task([] {});
  start_after(std::move(inputs), pooling::Needs::kAll, all, nullptr, {}).IgnoreError();
  for (Entry& entry : entries) {
    std::exchange(entry.task, {})->start(scheduler, stop, /*admitted=*/true).IgnoreError();
  }
  return pooling::FutureAccess::adopt<void>(std::move(all));
}

}  // namespace parley
