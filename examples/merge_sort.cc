// Sorts the lines of files, like `LC_ALL=C sort -s`. With no arguments, shows the sort at work.

#include "parley/sort/merge_sort.h"

#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <cstddef>
#include <cstdint>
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

// For lines that all hold numbers, and that are in the order of their summaries.
absl::Status break_ties(std::span<std::string_view> lines, int direction, int threads) {
  const auto exact_value = [direction](std::string_view line) {
    Number number = parse_number(line).value_or(Number());
    number.sign *= direction;
    return number;
  };
  std::size_t begin = 0;
  Summary tie = {0, true};
  for (std::size_t end = 0; end <= lines.size(); ++end) {
    const Summary next = end < lines.size() ? summarise(exact_value(lines[end])) : Summary();
    if (end < lines.size() && next.value == tie.value) {
      tie.is_exact = tie.is_exact && next.is_exact;
      continue;
    }
    if (!tie.is_exact && end - begin > 1) {
      absl::Status sorted = parley::merge_sort_by_key(lines.subspan(begin, end - begin),
                                                      exact_value, {.threads = threads});
      if (!sorted.ok()) return sorted;
    }
    begin = end;
    tie = next;
  }
  return absl::OkStatus();
}

absl::Status sort_by_value(Input& input, int direction, int threads) {
  std::atomic<bool> any_inexact = false;
  // A line with no key cancels the sort, and leaves the lines as they were.
  const auto key = [&](std::string_view line) -> std::optional<std::int64_t> {
    const std::optional<Number> number = parse_number(line);
    if (!number) return std::nullopt;
    const Summary summary = summarise(*number);
    if (!summary.is_exact && !any_inexact) any_inexact = true;
    return direction * summary.value;
  };
  absl::Status status = parley::merge_sort_by_key(input.lines, key, {.threads = threads});
  if (status.ok()) return any_inexact ? break_ties(input.lines, direction, threads) : status;

  // Name the first bad line, whichever one a thread happened to meet.
  for (std::size_t i = 0; i < input.lines.size(); ++i) {
    if (!parse_number(input.lines[i])) return not_a_number(input, i);
  }
  return status;
}

absl::Status sort_lines(Input& input) {
  const bool reverse = absl::GetFlag(FLAGS_reverse);
  const int threads = absl::GetFlag(FLAGS_threads);
  if (absl::GetFlag(FLAGS_numeric)) return sort_by_value(input, reverse ? -1 : 1, threads);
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
