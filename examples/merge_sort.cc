// Sorts the lines of files, like `LC_ALL=C sort -s`. With no arguments, shows the sort at work.

#include <algorithm>
#include <cstddef>
#include <cstdlib>
#include <deque>
#include <iostream>
#include <iterator>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/flags/flag.h"
#include "absl/flags/usage.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/str_cat.h"
#include "examples/io/files.h"
#include "examples/io/text.h"
#include "examples/merge_sort_demo.h"
#include "examples/merge_sort_lines.h"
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
  const std::string name = input_name(path);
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

absl::Status sort_input(Input& input) {
  const Order order = {absl::GetFlag(FLAGS_numeric), absl::GetFlag(FLAGS_reverse)};
  absl::Status status = sort_lines(input.lines, order, absl::GetFlag(FLAGS_threads));
  if (status.ok() || !order.numeric) return status;

  // Name the first bad line, whichever one a thread happened to meet.
  for (std::size_t i = 0; i < input.lines.size(); ++i) {
    if (parse_number(input.lines[i])) continue;
    const File& file = *std::prev(std::ranges::upper_bound(input.files, i, {}, &File::first_line));
    return not_a_number(file.name, i - file.first_line + 1, input.lines[i]);
  }
  return status;
}

// Reads everything before it writes anything, so the output may be one of the inputs.
absl::Status sort_files(std::span<const std::string> paths) {
  Input input;
  for (const std::string& path : paths) {
    if (absl::Status read = append_file(input, path); !read.ok()) return read;
  }
  if (absl::Status sorted = sort_input(input); !sorted.ok()) return sorted;
  return write_lines(input.lines, absl::GetFlag(FLAGS_output));
}

absl::Status run(std::span<char* const> command_line) {
  absl::StatusOr<std::vector<std::string>> parsed = parse_options(command_line);
  if (!parsed.ok()) return parsed.status();
  std::vector<std::string>& files = *parsed;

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
