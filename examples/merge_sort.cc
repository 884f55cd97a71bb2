// Sorts the lines of a file, like `LC_ALL=C sort -s`. With no file, shows the sort at work.

#include "parley/sort/merge_sort.h"

#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <compare>
#include <cstddef>
#include <cstdlib>
#include <functional>
#include <iostream>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "absl/flags/usage.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "examples/io/files.h"
#include "examples/io/text.h"
#include "examples/merge_sort_demo.h"
#include "examples/merge_sort_number.h"

ABSL_FLAG(bool, numeric, false, "Order the lines by their value as decimal numbers.");
ABSL_FLAG(bool, reverse, false, "Put the greatest first. Equal lines still keep their order.");
ABSL_FLAG(int, threads, 0, "The most threads to use; 0 stands for all available CPUs.");
ABSL_FLAG(std::string, output, "",
          "Write to this file, which may be the input, instead of stdout.");
ABSL_FLAG(std::size_t, count, 5'000'000, "How many numbers to generate when there is no FILE.");

namespace example {
namespace {

struct NumberedLine {
  std::size_t index;
  std::optional<Number> value;
};

absl::Status not_a_number(std::size_t index, std::string_view line) {
  constexpr std::size_t kShown = 60;
  return absl::InvalidArgumentError(absl::StrCat(
      "line ", index + 1, ": cannot compare \"",
      absl::Utf8SafeCHexEscape(std::string(line.substr(0, kShown))),
      line.size() > kShown ? "..." : "", "\": --numeric needs one number a line, such as -1234.5"));
}

absl::Status sort_by_value(std::vector<std::string_view>& lines, bool reverse, int threads) {
  std::vector<NumberedLine> numbers;
  numbers.reserve(lines.size());
  for (const std::string_view line : lines) numbers.push_back({numbers.size(), parse_number(line)});

  // An `unordered` answer cancels the sort.
  const auto compare = [reverse](const NumberedLine& a,
                                 const NumberedLine& b) -> std::partial_ordering {
    if (!a.value || !b.value) return std::partial_ordering::unordered;
    return reverse ? *b.value <=> *a.value : *a.value <=> *b.value;
  };
  absl::Status status = parley::merge_sort(numbers, compare, {.threads = threads});

  // Name the first bad line, whichever one a thread happened to meet. A lone line meets no other.
  if (!status.ok() || numbers.size() == 1) {
    std::size_t first_bad = lines.size();
    for (const NumberedLine& number : numbers) {
      if (!number.value) first_bad = std::min(first_bad, number.index);
    }
    return first_bad < lines.size() ? not_a_number(first_bad, lines[first_bad]) : status;
  }

  std::vector<std::string_view> sorted;
  sorted.reserve(lines.size());
  for (const NumberedLine& number : numbers) sorted.push_back(lines[number.index]);
  lines = std::move(sorted);
  return status;
}

absl::Status sort_lines(std::vector<std::string_view>& lines) {
  const bool reverse = absl::GetFlag(FLAGS_reverse);
  const int threads = absl::GetFlag(FLAGS_threads);
  if (absl::GetFlag(FLAGS_numeric)) return sort_by_value(lines, reverse, threads);
  if (reverse) return parley::merge_sort(lines, std::greater(), {.threads = threads});
  return parley::merge_sort(lines, {.threads = threads});
}

absl::Status sort_file(const std::string& path) {
  const auto in_file = [&](const absl::Status& error) {
    return absl::Status(error.code(),
                        absl::StrCat(path == "-" ? "standard input" : path, ": ", error.message()));
  };
  absl::StatusOr<std::string> text = read_file(path);
  if (text.ok()) text = decode(*std::move(text));
  if (!text.ok()) return in_file(text.status());
  std::vector<std::string_view> lines = split_lines(*text);
  if (const absl::Status sorted = sort_lines(lines); !sorted.ok()) return in_file(sorted);
  return write_lines(lines, absl::GetFlag(FLAGS_output));
}

absl::Status run(std::span<char* const> files) {
  if (absl::GetFlag(FLAGS_threads) < 0) {
    return absl::InvalidArgumentError("--threads must be positive, or 0 for all available CPUs");
  }
  if (files.size() > 1) return absl::InvalidArgumentError("give one FILE only; see --help");
  if (files.empty()) {
    if (absl::GetFlag(FLAGS_numeric) || absl::GetFlag(FLAGS_reverse) ||
        !absl::GetFlag(FLAGS_output).empty()) {
      return absl::InvalidArgumentError("give a FILE to sort, or - for standard input");
    }
    return run_demo(absl::GetFlag(FLAGS_count), absl::GetFlag(FLAGS_threads));
  }
  if (absl::Status entered = enter_users_folder(); !entered.ok()) return entered;
  return sort_file(files.front());
}

}  // namespace
}  // namespace example

int main(int argc, char** argv) {
  absl::SetProgramUsageMessage(
      "sorts lines in the order of `LC_ALL=C sort -s`.\n"
      "  merge_sort [flags] FILE   sort FILE, or standard input if FILE is -\n"
      "  merge_sort                sort generated data, then show a cancellation");
  const std::vector<char*> arguments = absl::ParseCommandLine(argc, argv);
  const absl::Status status = example::run(std::span(arguments).subspan(1));
  if (status.ok()) return EXIT_SUCCESS;
  std::cerr << "merge_sort: " << status.message() << '\n';
  return EXIT_FAILURE;
}
