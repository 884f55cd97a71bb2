// What one service of the tree asks of another.

#ifndef PARLEY_SORT_INTERNAL_TASK_H_
#define PARLEY_SORT_INTERNAL_TASK_H_

#include <variant>

#include "parley/sort/internal/job.h"
#include "parley/sort/internal/runs.h"

namespace parley::internal::sorting {

struct Sort {
  Slice slice;
  Side target = Side::kHome;
  // Whether a run that needs no merge must also end up ascending on `target`.
  bool settle = false;
};

using Work = std::variant<Sort, Merge, Reversal>;

// A task that halts still places its items: a Merge at its output, the others at home. So a
// cancellation needs no layout.
struct Task {
  Job* job = nullptr;
  // The task is for the services numbered [service, service + threads), one thread each.
  int service = 0;
  int threads = 1;
  Work work;
};

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_TASK_H_
