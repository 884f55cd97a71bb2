// With PARTIES=fibers all the parties are fibers of one thread. With "mixed" every second one is a
// thread of its own, and with "mixed_the_other_way" the others are.

#include <gtest/gtest.h>

#include <cstdlib>
#include <string_view>
#include <thread>

#include "parley/fibers/fibers.h"
#include "tests/support/together.h"

namespace parley::test {

void together(const std::vector<std::function<void()>>& parties) {
  const char* setting = std::getenv("PARTIES");
  const std::string_view mode = setting != nullptr ? setting : "fibers";
  std::vector<std::jthread> threads;
  std::vector<std::function<void()>> on_fibers;
  for (std::size_t i = 0; i < parties.size(); ++i) {
    if (mode == (i % 2 == 1 ? "mixed" : "mixed_the_other_way")) {
      threads.emplace_back(parties[i]);
    } else {
      on_fibers.push_back(parties[i]);
    }
  }
  EXPECT_EQ(fibers::run([&] { return fibers::all(on_fibers); }, {.isolated = threads.empty()}),
            absl::OkStatus());
}

}  // namespace parley::test
