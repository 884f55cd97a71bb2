#include "parley/pool/task_graph.h"

#include <algorithm>
#include <limits>
#include <numeric>
#include <span>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "parley/base/internal/escape.h"
#include "parley/pool/internal/scheduler.h"

namespace parley {
namespace {

constexpr std::size_t kMostNamesInError = 16;

}  // namespace

namespace internal::pooling {

// No two graphs of a process get the same number.
struct PARLEY_SHARED GraphSerials {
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

TaskGraph::Unstarted::~Unstarted() {
  if (task.get() != nullptr) task->cancel(internal::to_status(internal::WaitResult::kAborted));
}

TaskGraph::Node TaskGraph::add_entry(const internal::pooling::PlainFunction* type,
                                     const void* function, std::string_view name) {
  if (is_sealed()) *this = TaskGraph();
  if (entries_.size() == std::numeric_limits<std::uint32_t>::max()) {
    internal::die("a TaskGraph can have at most 2^32 - 1 tasks");
  }
  if (entries_.empty()) serial_ = internal::lasting<internal::pooling::GraphSerials>().next();
  bytes_.resize(start_of(entries_.size()));  // An add() may have failed.
  if (type != nullptr) bytes_.append(static_cast<const char*>(function), type->size);
  entries_.push_back({type, bytes_.append(name).size()});
  return {entries_.size() - 1, serial_};
}

TaskGraph::Node TaskGraph::add_held(Held held, std::string_view name) {
  const Node node = add_entry(nullptr, nullptr, name);
  absl::Cleanup undo = [this] { entries_.pop_back(); };
  held_.push_back(std::move(held));
  std::move(undo).Cancel();
  return node;
}

bool TaskGraph::owns(Node node) const noexcept {
  return !is_sealed() && node.index_ < entries_.size() && node.serial_ == serial_;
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
  const Entry& entry = entries_[node];
  const std::size_t start = start_of(node) + (entry.type != nullptr ? entry.type->size : 0);
  return start == entry.end ? absl::StrCat("task ", node) : bytes_.substr(start, entry.end - start);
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

absl::Status TaskGraph::check_can_run_again() const {
  if (!last_run_) return absl::OkStatus();
  auto held = held_.begin();
  for (std::size_t node = 0; node < entries_.size(); ++node) {
    if (entries_[node].type != nullptr) continue;
    if (held == held_.end() || (!held->kept && held->once.task.get() == nullptr)) {
      return absl::FailedPreconditionError(absl::StrCat(
          "this task graph cannot run again: the function of \"", internal::escape(name_of(node)),
          "\" ended with its run. ",
          keeps_functions_ ? "It can be called only as an rvalue, and so only once"
                           : "To keep it, make the graph with {.keep_functions = true}"));
    }
    ++held;
  }
  if (last_run_->ready() || last_run_->is_orphan()) return absl::OkStatus();
  return absl::FailedPreconditionError(
      "this task graph is still running: wait for the future of its last start()");
}

// Uses up the functions that are not kept.
std::vector<TaskGraph::Unstarted> TaskGraph::make_tasks() {
  std::vector<Unstarted> tasks;
  tasks.reserve(entries_.size());
  auto held = held_.begin();
  for (std::size_t node = 0; node < entries_.size(); ++node) {
    if (const internal::pooling::PlainFunction* type = entries_[node].type) {
      tasks.emplace_back(type->make_task(bytes_.data() + start_of(node)));
    } else if (Held& function = *held++; function.kept) {
      tasks.emplace_back(
          internal::pooling::make_task([kept = function.kept] { return kept->call(); }));
    } else {
      tasks.push_back(std::move(function.once));
    }
  }
  if (!keeps_functions_) held_ = std::vector<Held>();
  return tasks;
}

Future<void> TaskGraph::start(Pool& pool, const std::stop_token& stop) {
  namespace pooling = internal::pooling;
  pooling::Scheduler* const scheduler = pooling::PoolAccess::scheduler(pool);
  if (scheduler == nullptr) return make_ready_future(pooling::moved_pool_error());
  const Predecessors predecessors(*this);
  absl::Status checked = check_can_run_again();
  if (checked.ok()) checked = check_for_cycle(predecessors);
  if (checked.ok()) checked = scheduler->admit();
  if (!checked.ok()) return make_ready_future(std::move(checked));
  const absl::Cleanup release = [&] { scheduler->crew().release(); };

  // Whatever may throw comes before the first task starts.
  entries_.shrink_to_fit();
  edges_.shrink_to_fit();
  bytes_.shrink_to_fit();
  Unstarted all(pooling::make_task([] {}));
  all.task->references.add();
  last_run_ = internal::Ref<pooling::Task>(all.task.get());
  std::vector<Unstarted> tasks = make_tasks();

  // From here on user code may run, and change or destroy the graph.
  std::vector<pooling::TaskHandle> inputs;
  for (std::size_t node = 0; node < tasks.size(); ++node) {
    for (const std::size_t index : predecessors.of(node)) inputs.push_back(tasks[index].task);
    if (!inputs.empty()) tasks[node].task->follow(inputs, pooling::Needs::kAll);
    inputs.clear();
  }
  inputs.reserve(tasks.size());
  for (const Unstarted& unstarted : tasks) inputs.push_back(unstarted.task);
  start_after(std::move(inputs), pooling::Needs::kAll, all.task, nullptr, {}).IgnoreError();
  for (Unstarted& unstarted : tasks) {
    std::exchange(unstarted.task, {})->start(scheduler, stop, /*admitted=*/true).IgnoreError();
  }
  return pooling::FutureAccess::adopt<void>(std::move(all.task));
}

std::string to_graphviz(const TaskGraph& graph) {
  std::string text = "digraph tasks {\n  node [shape=box, style=rounded];\n";
  for (std::size_t node = 0; node < graph.entries_.size(); ++node) {
    absl::StrAppend(&text, "  t", node,
                    " [label=", internal::graphviz_quote(internal::escape(graph.name_of(node))),
                    "];\n");
  }
  for (const auto& [before, after] : graph.edges_) {
    absl::StrAppend(&text, "  t", before, " -> t", after, ";\n");
  }
  return text + "}\n";
}

std::string to_mermaid(const TaskGraph& graph) {
  std::string text = "flowchart TD\n";
  for (std::size_t node = 0; node < graph.entries_.size(); ++node) {
    absl::StrAppend(&text, "  t", node, "[\"",
                    internal::mermaid_escape(internal::escape(graph.name_of(node))), "\"]\n");
  }
  for (const auto& [before, after] : graph.edges_) {
    absl::StrAppend(&text, "  t", before, " --> t", after, "\n");
  }
  return text;
}

}  // namespace parley
