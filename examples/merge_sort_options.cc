#include "examples/merge_sort_options.h"

#include <algorithm>
#include <cstddef>
#include <string_view>

#include "absl/flags/commandlineflag.h"
#include "absl/flags/parse.h"
#include "absl/flags/reflection.h"
#include "absl/status/status.h"
#include "absl/strings/str_cat.h"

namespace example {
namespace {

const absl::CommandLineFlag* find_flag(std::string_view name) {
  return absl::FindCommandLineFlag({name.data(), name.size()});
}

// Whether Abseil knows `-word`. It also takes `-noNAME` for a bool, and has one flag beginning with
// one of our letters that it does not register.
bool is_long_flag(std::string_view word) {
  const std::string_view name = word.substr(0, word.find('='));
  if (find_flag(name) != nullptr || name == "only_check_args") return true;
  const absl::CommandLineFlag* negated =
      name.starts_with("no") ? find_flag(name.substr(2)) : nullptr;
  return negated != nullptr && negated->IsOfType<bool>();
}

// Whether `argument` is a long flag whose value is the next argument.
bool awaits_value(std::string_view argument) {
  if (!argument.starts_with('-')) return false;
  const absl::CommandLineFlag* flag =
      find_flag(argument.substr(argument.starts_with("--") ? 2 : 1));
  return flag != nullptr && !flag->IsOfType<bool>();
}

bool is_cluster(std::string_view argument) {
  if (argument.size() < 2 || !argument.starts_with('-')) return false;
  const std::size_t other = argument.find_first_not_of("nrs", 1);
  return (other == std::string_view::npos || argument[other] == 'o') &&
         !is_long_flag(argument.substr(1));
}

// The command line with `-n`, `-r`, `-s` and `-o FILE`, alone or in clusters such as `-nroFILE`,
// and `--numeric-sort`, spelled as `--numeric`, `--reverse`, `--stable` and `--output=FILE`. The
// rest is unchanged: the program's name, files, the values of flags, all that follows `--`, and
// long flags with one dash, such as `-output`.
absl::StatusOr<std::vector<std::string>> spell_out_options(std::span<char* const> arguments) {
  std::vector<std::string> spelled;
  const auto take = [&arguments] {
    const std::string_view first = arguments.front();
    arguments = arguments.subspan(1);
    return first;
  };
  if (!arguments.empty()) spelled.emplace_back(take());

  std::string output;
  while (!arguments.empty() && std::string_view(arguments.front()) != "--") {
    const std::string_view argument = take();
    if (!is_cluster(argument)) {
      spelled.emplace_back(argument == "--numeric-sort" ? "--numeric" : argument);
      if (awaits_value(argument) && !arguments.empty()) spelled.emplace_back(take());
      continue;
    }
    const std::size_t o = std::min(argument.find('o'), argument.size());
    for (const char letter : argument.substr(1, o - 1)) {
      spelled.emplace_back(letter == 'n' ? "--numeric" : letter == 'r' ? "--reverse" : "--stable");
    }
    if (o == argument.size()) continue;

    std::string file(argument.substr(o + 1));
    if (file.empty() && !arguments.empty()) file = take();
    if (file.empty()) return absl::InvalidArgumentError("-o needs the name of a file to write");
    if (!output.empty() && output != file) {
      return absl::InvalidArgumentError(
          absl::StrCat("-o names two files, ", output, " and ", file, "; give one"));
    }
    output = file;
    spelled.push_back("--output=" + file);
  }
  spelled.insert(spelled.end(), arguments.begin(), arguments.end());
  return spelled;
}

}  // namespace

absl::StatusOr<std::vector<std::string>> parse_options(std::span<char* const> arguments) {
  absl::StatusOr<std::vector<std::string>> spelled = spell_out_options(arguments);
  if (!spelled.ok()) return spelled.status();
  std::vector<char*> words;
  for (std::string& word : *spelled) words.push_back(word.data());
  words = absl::ParseCommandLine(static_cast<int>(words.size()), words.data());
  return std::vector<std::string>(words.begin() + 1, words.end());
}

}  // namespace example
