// Built with -fno-exceptions.

#include <gtest/gtest.h>

#include <optional>
#include <string>
#include <vector>

#include "parley/pool/loops.h"
#include "parley/sort/merge_sort.h"
#include "parley/sort/sort_service.h"

namespace parley {
namespace {

// Its copy stands in for a move and may throw, which takes the path with the most recovery code.
struct Legacy {
  ~Legacy() = default;
  std::string name;
};

const auto compare = [](const Legacy& a, const Legacy& b) -> std::optional<bool> {
  if (a.name.empty() || b.name.empty()) return std::nullopt;
  return a.name < b.name;
};

TEST(NoExceptionsTest, SortsAndReportsFailure) {
  std::vector<Legacy> values{{"b"}, {"c"}, {"a"}};
  ASSERT_TRUE(merge_sort(values, compare).ok());
  EXPECT_EQ(values[0].name + values[1].name + values[2].name, "abc");
  values.emplace_back();
  EXPECT_TRUE(absl::IsInvalidArgument(merge_sort(values, compare)));
}

TEST(NoExceptionsTest, APoolRunsLoopsFuturesAndSorts) {
  Pool pool = make_pool({.workers = 2}).value();
  std::vector<Legacy> values(3);
  ASSERT_TRUE(parallel_for_each(pool, values, [](Legacy& value) { value.name = "x"; }).ok());
  const Future<void> sorted =
      pool.async([&] { return merge_sort(values, compare, {.pool = &pool}); });
  EXPECT_EQ(pool.map(sorted, [&] { return values[2].name; }).get().value(), "x");
}

}  // namespace
}  // namespace parley
