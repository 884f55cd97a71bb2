// Sorts rows by a member, by a computed key, and by a key that fails.

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "parley/sort/merge_sort.h"

namespace {

struct Row {
  double price;
  std::string name;
};

std::optional<std::size_t> length_of_name(const Row& row) {
  if (row.name.empty()) return std::nullopt;
  return row.name.size();
}

}  // namespace

int main() {
  std::vector<Row> rows = {{2.5, "tea"}, {-1, "refund"}, {2.5, "cake"}};
  if (!parley::merge_sort_by_key(rows, &Row::price).ok() || rows[1].name != "tea") return 1;
  if (!parley::merge_sort_by_key(rows, &Row::name, {.threads = 2}).ok()) return 2;
  if (rows[0].name != "cake") return 3;
  if (!parley::merge_sort_by_key(rows, length_of_name).ok() || rows[2].name != "refund") return 4;

  rows.push_back({0, ""});
  if (!absl::IsInvalidArgument(parley::merge_sort_by_key(rows, length_of_name))) return 5;
  return rows[0].name == "tea" ? 0 : 6;
}
