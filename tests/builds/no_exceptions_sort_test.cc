// Built with -fno-exceptions.

#include <gtest/gtest.h>

#include <optional>
#include <string>
#include <vector>

#include "parley/sort/merge_sort.h"
#include "parley/sort/sort_service.h"

namespace parley {
namespace {

// Its copy stands in for a move and may throw, which takes the path with the most recovery code.
struct Legacy {
  ~Legacy() = default;
  std::string name;
};

TEST(NoExceptionsTest, SortsAndReportsFailure) {
  const auto compare = [](const Legacy& a, const Legacy& b) -> std::optional<bool> {
    if (a.name.empty() || b.name.empty()) return std::nullopt;
    return a.name < b.name;
  };
  std::vector<Legacy> values{{"b"}, {"c"}, {"a"}};
  ASSERT_TRUE(merge_sort(values, compare).ok());
  EXPECT_EQ(values[0].name + values[1].name + values[2].name, "abc");
  values.emplace_back();
  EXPECT_TRUE(absl::IsInvalidArgument(merge_sort(values, compare)));
}

}  // namespace
}  // namespace parley
