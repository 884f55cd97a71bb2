// Running part of a test in a forked child.

#ifndef PARLEY_TESTS_FIBERS_CHILDREN_H_
#define PARLEY_TESTS_FIBERS_CHILDREN_H_

#include <gtest/gtest.h>
#include <unistd.h>

#include <cstdio>
#include <functional>

namespace parley::fibers {

// Ends a child, with 0 unless the test has failed in it.
[[noreturn]] inline void end_child() {
  std::fflush(stdout);
  _exit(testing::Test::HasFailure() ? 1 : 0);
}

// For a body that changes its process for good.
inline void in_a_child(const std::function<void()>& body) {
  EXPECT_EXIT((body(), end_child()), testing::ExitedWithCode(0), "");
}

}  // namespace parley::fibers

#endif  // PARLEY_TESTS_FIBERS_CHILDREN_H_
