// Runs the parties of a test at the same time. Which library is linked decides on what: threads, or
// fibers. So a party waits only in Parley's own calls.

#ifndef PARLEY_TESTS_SUPPORT_TOGETHER_H_
#define PARLEY_TESTS_SUPPORT_TOGETHER_H_

#include <functional>
#include <vector>

namespace parley::test {

void together(const std::vector<std::function<void()>>& parties);

}  // namespace parley::test

#endif  // PARLEY_TESTS_SUPPORT_TOGETHER_H_
