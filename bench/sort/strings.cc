// Sorts of two million strings of 8 to 32 letters. About a third fit inside the std::string.

#include <cstddef>
#include <functional>
#include <random>
#include <string>
#include <vector>

#include "bench/sort/harness.h"
#include "bench/sort/peers.h"

namespace parley::bench {
namespace {

std::vector<std::string> random_words() {
  std::mt19937_64 random(1);
  std::vector<std::string> words(2'000'000);
  for (std::string& word : words) {
    word = std::string(8 + random() % 25, ' ');
    for (char& letter : word) letter = static_cast<char>('a' + random() % 26);
  }
  return words;
}

[[maybe_unused]] const bool kStringsRegistered = [] {
  const Workload<std::string> workload{"sort_strings", random_words};
  workload.add_parley("parley", std::less<>());
  add_stable_peers(workload, std::less<>());
  add_unstable_peers(workload, std::less<>());
  return true;
}();

}  // namespace
}  // namespace parley::bench
