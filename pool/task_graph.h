// Tasks with dependencies, which can run again and be drawn.
//
//   parley::TaskGraph graph;
//   const auto compile = graph.add([&] { return compile_all(); }, "compile");
//   const auto link = graph.add([&] { return link_all(); }, "link");
//   absl::Status status = graph.precede(compile, link);
//   status.Update(graph.start(pool).wait());
//   status.Update(graph.start(pool).wait());  // Both run again.
//   std::cout << parley::to_mermaid(graph);
//
// A task starts when all that precede it have succeeded. If one has failed, it is skipped.
// Tasks that do not depend on a failure still run.
//
// A graph keeps every function that has neither state to change nor anything to destroy: a function
// pointer, or a lambda that is not mutable and captures only references and plain values. Any other
// is destroyed as soon as its task has run or been skipped, so that a captured channel cancels its
// peer. A graph that has one of those runs only once, unless it has the option `keep_functions`.
//
// Roles: a TaskGraph is move-only, and is used by one thread at a time. A run does not need it: it
// may be changed, moved or destroyed meanwhile.
// Memory: 16 bytes a task, besides its function and its name, and 8 an edge. A run adds about 200
// a task and 8 an edge.

#ifndef PARLEY_POOL_TASK_GRAPH_H_
#define PARLEY_POOL_TASK_GRAPH_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <stop_token>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "parley/memory/internal/ref.h"
#include "parley/pool/future.h"
#include "parley/pool/internal/graph_function.h"
#include "parley/pool/internal/task.h"
#include "parley/pool/pool.h"

namespace parley {

// Write it with designators: `{.keep_functions = true}`.
struct TaskGraphOptions {
  // Every run calls the same function objects, which may be move-only and change their state. They
  // live until the graph and its last run have both ended, and so does a channel that one captures.
  // The graph can also grow after a start(). A function that can be called only as an rvalue is
  // never kept.
  bool keep_functions = false;
};

class TaskGraph {
 public:
  // Names a task of one graph. Without `keep_functions`, only until that is started.
  class Node {
   public:
    Node() = default;

   private:
    friend class TaskGraph;

    Node(std::size_t index, std::uint64_t serial) : index_(index), serial_(serial) {}

    std::size_t index_ = 0;
    std::uint64_t serial_ = 0;
  };

  TaskGraph() = default;
  explicit TaskGraph(const TaskGraphOptions& options) : keeps_functions_(options.keep_functions) {}

  // `function` returns nothing or an absl::Status. `name` is for error messages and diagrams.
  // Without `keep_functions`, the first add() after a start() begins a new graph.
  template <TaskFunction Function>
    requires std::is_void_v<internal::ValueOf<Function>>
  // NOLINTNEXTLINE(performance-unnecessary-value-param)
  Node add(Function function, std::string name = {}) {
    namespace pooling = internal::pooling;
    if constexpr (pooling::Repeatable<Function>) {
      if (keeps_functions_) return add_held({.kept = pooling::keep(std::move(function))}, name);
    }
    if constexpr (pooling::IsPlain<Function>) {
      return add_entry(&pooling::kPlainFunction<Function>, std::addressof(function), name);
    } else {
      return add_held({.once = Unstarted(pooling::make_task(std::move(function)))}, name);
    }
  }

  // Makes `after` wait for `before`. Returns kInvalidArgument if either is not of this graph.
  absl::Status precede(Node before, Node after);

  // Submits every task. The future is ready when all have ended, and has the failure of the first,
  // in the order of add(), that did not succeed. A request on `stop` cancels those that have not
  // started. How one run ends does not affect the next.
  //
  // Nothing runs, and the graph stays as it is, if there is a cycle: the future has
  // kInvalidArgument with the names along it. Likewise, with kFailedPrecondition, if the last run
  // has not ended, or has used up a function.
  [[nodiscard]] Future<void> start(Pool& pool, const std::stop_token& stop = {});

 private:
  friend std::string to_graphviz(const TaskGraph& graph);
  friend std::string to_mermaid(const TaskGraph& graph);

  // Cancels a task that was never started, which destroys its function.
  struct Unstarted {
    explicit Unstarted(internal::pooling::TaskHandle made) noexcept : task(std::move(made)) {}
    Unstarted(Unstarted&&) noexcept = default;
    ~Unstarted();

    internal::pooling::TaskHandle task;
  };

  // A function that is not plain. It is one of the two, until it has been used up.
  struct Held {
    Unstarted once = Unstarted(internal::pooling::TaskHandle());
    internal::Ref<internal::pooling::KeptFunction> kept = {};
  };

  struct Entry {
    const internal::pooling::PlainFunction* type;  // Null if its function is the next of `held_`.
    std::size_t end;  // In `bytes_`, which has its plain function and then its name.
  };

  struct Edge {
    std::uint32_t before;
    std::uint32_t after;
  };

  class Predecessors;

  bool is_sealed() const noexcept { return last_run_ && !keeps_functions_; }
  std::size_t start_of(std::size_t node) const noexcept {
    return node == 0 ? 0 : entries_[node - 1].end;
  }

  Node add_entry(const internal::pooling::PlainFunction* type, const void* function,
                 std::string_view name);
  Node add_held(Held held, std::string_view name);
  bool owns(Node node) const noexcept;
  std::string name_of(std::size_t node) const;
  absl::Status check_can_run_again() const;
  absl::Status check_for_cycle(const Predecessors& predecessors) const;
  std::vector<Unstarted> make_tasks();

  std::vector<Entry> entries_;
  std::vector<Held> held_;
  std::vector<Edge> edges_;
  std::string bytes_;
  std::uint64_t serial_ = 0;
  // Not a handle, which would keep an exception that nobody has seen from being reported.
  internal::Ref<internal::pooling::Task> last_run_;
  bool keeps_functions_ = false;
};

// A box for each task and an arrow for each precede(), before, during or after a run, and even with
// a cycle. Names are escaped as each format needs. A task without one is "task 0", and so on.
std::string to_graphviz(const TaskGraph& graph);
std::string to_mermaid(const TaskGraph& graph);

}  // namespace parley

#endif  // PARLEY_POOL_TASK_GRAPH_H_
