#ifndef PARLEY_TESTS_SUPPORT_SEEDS_H_
#define PARLEY_TESTS_SUPPORT_SEEDS_H_

#include <cstdlib>
#include <string>

namespace parley::test {

// How many seeds a random test tries. PARLEY_SEEDS asks for more.
inline unsigned seeds(unsigned usual) {
  const char* setting = std::getenv("PARLEY_SEEDS");
  return setting != nullptr ? static_cast<unsigned>(std::stoul(setting)) : usual;
}

}  // namespace parley::test

#endif  // PARLEY_TESTS_SUPPORT_SEEDS_H_
