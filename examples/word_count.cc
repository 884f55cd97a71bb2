// word_count FILE prints the most frequent words of a file, or of standard input if FILE is -.
//
// Threads split ranges of lines on work-stealing deques and count in one hash map. A skip list then
// puts the words in order. A word is a run of letters, digits and non-ASCII bytes; ASCII case is
// ignored.

#include <atomic>
#include <cstdlib>
#include <iostream>
#include <span>
#include <string>
#include <thread>
#include <vector>

#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "absl/flags/usage.h"
#include "absl/strings/ascii.h"
#include "examples/io/files.h"
#include "examples/io/text.h"
#include "parley/base/cpu.h"
#include "parley/maps/hash_map.h"
#include "parley/maps/skip_list_map.h"
#include "parley/queues/work_stealing_deque.h"

ABSL_FLAG(unsigned, top, 10, "How many words to print.");

namespace {

using Counts = parley::HashMap<std::string, long>;
using Lines = std::span<const std::string_view>;
using Deque = parley::WorkStealingDeque<Lines>;

void count_line(std::string_view line, Counts& counts) {
  std::string word;
  for (std::size_t i = 0; i <= line.size(); ++i) {
    const auto c = static_cast<unsigned char>(i < line.size() ? line[i] : ' ');
    if (c >= 0x80 || absl::ascii_isalnum(c)) {
      word += absl::ascii_tolower(c);
    } else if (!word.empty()) {
      counts.update(word, [](long& count) { ++count; });
      word.clear();
    }
  }
}

void count_lines(Lines all, Counts& counts) {
  std::vector<Deque::Owner> owners(static_cast<std::size_t>(parley::available_cpus()));
  std::vector<Deque::Thief> thieves(owners.size());
  for (std::size_t i = 0; i < owners.size(); ++i) std::tie(owners[i], thieves[i]) = Deque::create();
  owners[0].push(all);

  std::atomic<std::size_t> lines_left = all.size();
  const auto work = [&](Deque::Owner mine) {
    for (std::size_t victim = 0; lines_left > 0; victim = (victim + 1) % thieves.size()) {
      std::optional<Lines> lines = mine.try_pop();
      if (!lines.has_value()) lines = thieves[victim].try_steal();
      if (!lines.has_value()) {
        std::this_thread::yield();
        continue;
      }
      for (; lines->size() > 64; lines = lines->first(lines->size() / 2)) {
        mine.push(lines->subspan(lines->size() / 2));
      }
      for (const std::string_view line : *lines) count_line(line, counts);
      lines_left -= lines->size();
    }
  };
  std::vector<std::jthread> threads;
  threads.reserve(owners.size());
  for (Deque::Owner& owner : owners) threads.emplace_back(work, std::move(owner));
}

}  // namespace

int main(int argc, char** argv) {
  absl::SetProgramUsageMessage(
      "prints the most frequent words of FILE, or of standard input if it is -");
  const std::vector<char*> arguments = absl::ParseCommandLine(argc, argv);
  absl::StatusOr<std::string> text =
      absl::InvalidArgumentError("give one FILE, or - for standard input");
  if (arguments.size() == 2) {
    const absl::Status entered = example::enter_users_folder();
    text = entered.ok() ? example::read_file(arguments[1]) : entered;
  }
  if (text.ok()) text = example::decode(*std::move(text));
  if (!text.ok()) {
    std::cerr << "word_count: " << text.status().message() << '\n';
    return EXIT_FAILURE;
  }

  Counts counts;
  count_lines(example::split_lines(*text), counts);

  parley::SkipListMap<std::pair<long, std::string>, long> ranking;
  counts.for_each(
      [&](const std::string& word, long count) { ranking.insert(std::pair(-count, word), count); });
  unsigned printed = 0;
  ranking.for_each([&](const std::pair<long, std::string>& rank, long count) {
    if (printed++ < absl::GetFlag(FLAGS_top)) std::cout << count << ' ' << rank.second << '\n';
  });
}
