// Tasks with dependencies, which run once.
//
//   parley::TaskGraph graph;
//   const auto compile = graph.add([&] { return compile_all(); }, "compile");
//   const auto link = graph.add([&] { return link_all(); }, "link");
//   absl::Status status = graph.precede(compile, link);
//   status.Update(graph.start(pool).wait());
//
// A task starts when all that precede it have succeeded. If one has failed, its function is
// destroyed instead. Tasks that do not depend on a failure still run.
//
// Roles: a TaskGraph is move-only, and is used by one thread at a time.
// Memory: about 200 bytes a task, besides its captures and its name, and 8 an edge.

#ifndef PARLEY_POOL_TASK_GRAPH_H_
#define PARLEY_POOL_TASK_GRAPH_H_

#include <cstddef>
#include <cstdint>
#include <stop_token>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "parley/pool/future.h"
#include "parley/pool/internal/task.h"
#include "parley/pool/pool.h"

namespace parley {

class TaskGraph {
 public:
  // Names a task of one graph, until that is started.
  class Node {
   public:
    Node() = default;

   private:
    friend class TaskGraph;

    Node(std::size_t index, std::uint64_t serial) : index_(index), serial_(serial) {}

    std::size_t index_ = 0;
    std::uint64_t serial_ = 0;
  };

  // `function` returns nothing or an absl::Status. `name` is for error messages.
  template <TaskFunction Function>
    requires std::is_void_v<internal::ValueOf<Function>>
  // NOLINTNEXTLINE(performance-unnecessary-value-param)
  Node add(Function function, std::string name = {}) {
    return add_task(internal::pooling::make_task(std::move(function)), name);
  }

  // Makes `after` wait for `before`. Returns kInvalidArgument if either is not of this graph.
  absl::Status precede(Node before, Node after);

  // Submits every task, and leaves the graph empty. The future is ready when all have ended, and
  // has the failure of the first, in the order of add(), that did not succeed. A request on `stop`
  // cancels those that have not started.
  //
  // If there is a cycle, the future has kInvalidArgument with the names along it. Nothing runs, and
  // the graph keeps its tasks.
  [[nodiscard]] Future<void> start(Pool& pool, const std::stop_token& stop = {});

 private:
  // Cancels a task that was never started, which destroys its function.
  struct Entry {
    explicit Entry(internal::pooling::TaskHandle unstarted) noexcept : task(std::move(unstarted)) {}
    Entry(Entry&&) noexcept = default;
    ~Entry();

    internal::pooling::TaskHandle task;
    std::uint64_t serial = 0;
    std::size_t name_end = 0;  // In `names_`.
  };

  struct Edge {
    std::uint32_t before;
    std::uint32_t after;
  };

  class Predecessors;

  Node add_task(internal::pooling::TaskHandle task, std::string_view name);
  bool owns(Node node) const noexcept;
  std::string name_of(std::size_t node) const;
  absl::Status check_for_cycle(const Predecessors& predecessors) const;

  std::vector<Entry> entries_;
  std::vector<Edge> edges_;
  std::string names_;
};

}  // namespace parley

#endif  // PARLEY_POOL_TASK_GRAPH_H_
