// Shares a task between the calling thread and the services below it.
//
// Figure 17 of "Exceptional Actris" forks two services for every split and waits for both. Here a
// service keeps the first part for itself, and splitting ends when the threads run out. A service
// with eight threads has three workers, which have four, two and one. They stay for the merges.

#ifndef PARLEY_SORT_INTERNAL_TEAM_H_
#define PARLEY_SORT_INTERNAL_TEAM_H_

#include <memory>

#include "absl/status/status.h"
#include "parley/sort/internal/runs.h"
#include "parley/sort/internal/task.h"

namespace parley {
class Pool;
}  // namespace parley

namespace parley::internal::sorting {

class Worker;

// What a service keeps between tasks.
struct Service {
  Service();
  ~Service();

  // If there is one, it takes the place of workers. The caller is one of its tasks.
  Pool* pool = nullptr;
  // A chain, from the worker with the most threads to the one with the fewest.
  std::unique_ptr<Worker> workers;
  // The last cancellation that a worker answered the current task with, and who that was.
  absl::Status cancellation;
  int cancelled_by = 0;
};

// Does the task. The result is the layout of a Sort's slice.
Layout perform(Service& service, const Task& task);

// Logs how the halt of the job reached this service.
void log_halt(const Service& service, const Task& task);

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_TEAM_H_
