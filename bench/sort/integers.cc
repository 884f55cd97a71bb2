// Sorts of 64-bit integers: ten million, and ten times as many.

#include <algorithm>
#include <compare>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <random>
#include <stdexcept>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "bench/sort/harness.h"
#include "bench/sort/peers.h"
#include "hwy/contrib/sort/vqsort.h"

namespace parley::bench {
namespace {

using Key = std::uint64_t;

constexpr std::size_t kSize = 10'000'000;

// The fallible comparators really check their arguments. No input holds the value that they refuse.
constexpr bool refused(Key a, Key b) { return a == 0 || b == 0; }

// `shape` makes a key from its position and a random number.
template <typename Shape>
Workload<Key> keys(const std::string& name, std::size_t size, Shape shape) {
  return {name, [size, shape] {
            std::mt19937_64 random(1);
            std::vector<Key> values(size);
            for (std::size_t i = 0; i < size; ++i) values[i] = std::max<Key>(1, shape(i, random()));
            return values;
          }};
}

Workload<Key> random_keys(const std::string& name, std::size_t size) {
  return keys(name, size, [](Key, Key random) { return random; });
}

void add_with_comparator(const Workload<Key>& workload) {
  workload.add_parley("parley", kWordLess);
  add_stable_peers(workload, kWordLess);
}

void add_fallible(const Workload<Key>& workload) {
  workload.add_parley("parley_optional", [](Key a, Key b) -> std::optional<bool> {
    if (refused(a, b)) return std::nullopt;
    return a < b;
  });
  workload.add_parley("parley_status_or", [](Key a, Key b) -> absl::StatusOr<bool> {
    if (refused(a, b)) return absl::InvalidArgumentError("zero");
    return a < b;
  });
  workload.add_parley("parley_ordering", [](Key a, Key b) -> std::partial_ordering {
    if (refused(a, b)) return std::partial_ordering::unordered;
    return a <=> b;
  });
  workload.add_parley("parley_throwing", [](Key a, Key b) {
    if (refused(a, b)) throw std::invalid_argument("zero");
    return a < b;
  });
}

void add_in_default_order(const Workload<Key>& workload) {
  workload.add_parley("parley", std::less<>());
  add_unstable_peers(workload, std::less<>());
  workload.add("unstable_vqsort_one_thread", [](std::vector<Key>& values) {
    hwy::Sorter()(values.data(), values.size(), hwy::SortAscending());
  });
}

[[maybe_unused]] const bool kRegistered = [] {
  const Workload<Key> headline = random_keys("sort_u64_comparator", kSize);
  add_with_comparator(headline);
  add_fallible(headline);
  add_in_default_order(random_keys("sort_u64_default", kSize));
  add_with_comparator(keys("sort_u64_sorted", kSize, [](Key i, Key) { return 1 + i; }));
  add_with_comparator(keys("sort_u64_reversed", kSize, [](Key i, Key) { return kSize - i; }));
  add_with_comparator(
      keys("sort_u64_few_valued", kSize, [](Key, Key random) { return 1 + random % 16; }));
  add_with_comparator(random_keys("sort_100m_u64_comparator", 10 * kSize));
  add_in_default_order(random_keys("sort_100m_u64_default", 10 * kSize));
  return true;
}();

}  // namespace
}  // namespace parley::bench
