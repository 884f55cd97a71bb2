#include <thread>

#include "tests/support/together.h"

namespace parley::test {

void together(const std::vector<std::function<void()>>& parties) {
  const std::vector<std::jthread> threads(parties.begin(), parties.end());
}

}  // namespace parley::test
