// Workers on this machine, which end with this object or with this process, even if it is killed.

#ifndef PARLEY_EXAMPLES_REMOTE_LOCAL_WORKERS_H_
#define PARLEY_EXAMPLES_REMOTE_LOCAL_WORKERS_H_

#include <sys/types.h>

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/time/time.h"

namespace example {

class LocalWorkers {
 public:
  LocalWorkers() = default;
  LocalWorkers(const LocalWorkers&) = delete;
  LocalWorkers& operator=(const LocalWorkers&) = delete;
  ~LocalWorkers();

  // Runs the sort_worker that lies beside this program, and returns its address. Call it from the
  // main thread, before gRPC is used.
  absl::StatusOr<std::string> start(int sessions, absl::Duration timeout);

 private:
  std::vector<pid_t> children_;
};

}  // namespace example

#endif  // PARLEY_EXAMPLES_REMOTE_LOCAL_WORKERS_H_
