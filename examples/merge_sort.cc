// Sorts the lines of files, like `LC_ALL=C sort -s`. With no arguments, shows the sort at work.

#include "parley/sort/merge_sort.h"

#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <compare>
#include <cstddef>
#include <cstdlib>
#include <deque>
#include <functional>
#include <iostream>
#include <iterator>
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
#include "examples/merge_sort_options.h"

ABSL_FLAG(bool, numeric, false, "Or -n. Order the lines by their value as decimal numbers.");
ABSL_FLAG(bool, reverse, false,
          "Or -r. Put the greatest first. Equal lines still keep their order.");
ABSL_FLAG(bool, stable, false, "Or -s. Equal lines keep their order, as they do without it.");
ABSL_FLAG(int, threads, 0, "The most threads to use; 0 stands for all available CPUs.");
ABSL_FLAG(std::string, output, "",
          "Or -o FILE. Write to this file, which may be an input, instead of stdout.");
ABSL_FLAG(std::size_t, count, 5'000'000, "How many numbers to generate when there is no FILE.");

namespace example {
namespace {

struct NumberedLine {
  std::size_t index;
  std::optional<Number> value;
};

struct File {
  std::string name;
  std::size_t first_line;  // In Input::lines.
  std::string text;
};

struct Input {
  std::deque<File> files;  // The lines point into them, so they must not move.
  std::vector<std::string_view> lines;
};

absl::Status append_file(Input& input, const std::string& path) {
  const std::string name = path == "-" ? "standard input" : path;
  absl::StatusOr<std::string> text = read_file(path);
  if (text.ok()) text = decode(*std::move(text));
  if (!text.ok()) return {text.status().code(), absl::StrCat(name, ": ", text.status().message())};
  input.files.push_back({name, input.lines.size(), *std::move(text)});
  std::vector<std::string_view> lines = split_lines(input.files.back().text);
  if (input.lines.empty()) {
    input.lines = std::move(lines);
  } else {
    input.lines.insert(input.lines.end(), lines.begin(), lines.end());
  }
  return absl::OkStatus();
}

absl::Status not_a_number(const Input& input, std::size_t index) {
  constexpr std::size_t kShown = 60;
  const File& file =
      *std::prev(std::ranges::upper_bound(input.files, index, {}, &File::first_line));
  const std::string_view line = input.lines[index];
  return absl::InvalidArgumentError(absl::StrCat(
      file.name, ": line ", index - file.first_line + 1, ": cannot compare \"",
      absl::Utf8SafeCHexEscape(std::string(line.substr(0, kShown))),
      line.size() > kShown ? "..." : "", "\": --numeric needs one number a line, such as -1234.5"));
}

absl::Status sort_by_value(Input& input, bool reverse, int threads) {
  std::vector<std::string_view>& lines = input.lines;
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
    return first_bad < lines.size() ? not_a_number(input, first_bad) : status;
  }

  std::vector<std::string_view> sorted;
  sorted.reserve(lines.size());
  for (const NumberedLine& number : numbers) sorted.push_back(lines[number.index]);
  lines = std::move(sorted);
  return status;
}

absl::Status sort_lines(Input& input) {
  const bool reverse = absl::GetFlag(FLAGS_reverse);
  const int threads = absl::GetFlag(FLAGS_threads);
  if (absl::GetFlag(FLAGS_numeric)) return sort_by_value(input, reverse, threads);
  if (reverse) return parley::merge_sort(input.lines, std::greater(), {.threads = threads});
  return parley::merge_sort(input.lines, {.threads = threads});
}

// Reads everything before it writes anything, so the output may be one of the inputs.
absl::Status sort_files(std::span<const char* const> paths) {
  Input input;
  for (const char* path : paths) {
    if (absl::Status read = append_file(input, path); !read.ok()) return read;
  }
  if (absl::Status sorted = sort_lines(input); !sorted.ok()) return sorted;
  return write_lines(input.lines, absl::GetFlag(FLAGS_output));
}

absl::Status run(std::span<char* const> command_line) {
  absl::StatusOr<std::vector<std::string>> spelled = spell_out_options(command_line);
  if (!spelled.ok()) return spelled.status();
  std::vector<char*> arguments;
  for (std::string& argument : *spelled) arguments.push_back(argument.data());
  arguments = absl::ParseCommandLine(static_cast<int>(arguments.size()), arguments.data());
  std::vector<const char*> files(arguments.begin() + 1, arguments.end());

  if (absl::GetFlag(FLAGS_threads) < 0) {
    return absl::InvalidArgumentError("--threads must be positive, or 0 for all available CPUs");
  }
  if (files.empty() && !absl::GetFlag(FLAGS_numeric) && !absl::GetFlag(FLAGS_reverse) &&
      !absl::GetFlag(FLAGS_stable) && absl::GetFlag(FLAGS_output).empty()) {
    // A script's standard input may be a pipe that never ends, so it is not read unasked.
    if (is_input_redirected()) std::cerr << "merge_sort: to sort standard input, name it as -\n";
    return run_demo(absl::GetFlag(FLAGS_count), absl::GetFlag(FLAGS_threads));
  }
  if (absl::Status entered = enter_users_folder(); !entered.ok()) return entered;
  if (files.empty()) files = {"-"};
  return sort_files(files);
}

}  // namespace
}  // namespace example

int main(int argc, char** argv) {
  absl::SetProgramUsageMessage(
      "sorts lines in the order of `LC_ALL=C sort -s`.\n"
      "  merge_sort [-nrs] [-o FILE] FILE...   sort the FILEs together; - is standard input\n"
      "  merge_sort -n|-r|-s|-o FILE           sort standard input\n"
      "  merge_sort                            sort generated data, then show a cancellation");
  const absl::Status status = example::run({argv, argv + argc});
  if (status.ok()) return EXIT_SUCCESS;
  std::cerr << "merge_sort: " << status.message() << '\n';
  return EXIT_FAILURE;
}
