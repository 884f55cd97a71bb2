// Has workers sort the pieces of the input.
//
// The calling thread cuts pieces, and puts them on a channel. Each session with a worker has a
// thread, which takes one piece at a time and writes its run to the place that was left for it. If
// the worker fails, the piece goes back on the channel.

#ifndef PARLEY_EXAMPLES_REMOTE_CLUSTER_H_
#define PARLEY_EXAMPLES_REMOTE_CLUSTER_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "examples/remote/pieces.h"
#include "examples/remote/progress.h"
#include "examples/remote/run_file.h"
#include "examples/remote/security.h"

namespace example {

struct ClusterOptions {
  std::vector<std::string> addresses;
  Security security;
  int sessions;            // With each worker. While it sorts one piece, another is on its way.
  absl::Duration timeout;  // For a silent worker. One that answers pings gets ten times as long.
};

// Warns of each worker that fails, and fails if a piece is left when all have.
absl::StatusOr<RunFile> sort_pieces(const Job& job, const ClusterOptions& options,
                                    Progress& progress);

}  // namespace example

#endif  // PARLEY_EXAMPLES_REMOTE_CLUSTER_H_
