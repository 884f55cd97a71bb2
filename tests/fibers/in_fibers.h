#ifndef PARLEY_TESTS_FIBERS_IN_FIBERS_H_
#define PARLEY_TESTS_FIBERS_IN_FIBERS_H_

#include <chrono>
#include <functional>

#include "parley/fibers/fibers.h"
#include "tests/support/outcomes.h"

namespace parley::fibers {

// Type-erased, which keeps the tests quick to compile.
using Job = std::function<absl::Status()>;
using Block = std::function<absl::Status(Scope&)>;

// On a virtual clock, where a deadlock fails the test instead of hanging it.
inline void in_fibers(const std::function<void(Scope&)>& body) {
  EXPECT_OK(run(body, {.virtual_clock = true, .isolated = true}));
}

inline void start(Scope& scope, std::function<void()> body) {
  EXPECT_OK(scope.fork(std::move(body)));
}

inline absl::Status sleep_for_ever() { return sleep(std::chrono::hours::max()); }

}  // namespace parley::fibers

#endif  // PARLEY_TESTS_FIBERS_IN_FIBERS_H_
