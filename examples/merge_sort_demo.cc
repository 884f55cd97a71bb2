#include "examples/merge_sort_demo.h"

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <memory>
#include <random>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "parley/base/cpu.h"
#include "parley/protocols/logging.h"
#include "parley/sort/merge_sort.h"
#include "spdlog/logger.h"
#include "spdlog/sinks/stdout_sinks.h"

namespace example {
namespace {

constexpr std::uint64_t kMissing = 0;

// A comparator that can fail.
constexpr auto kCompare = [](std::uint64_t a, std::uint64_t b) -> absl::StatusOr<bool> {
  if (a == kMissing || b == kMissing) return absl::DataLossError("a reading is missing");
  return a < b;
};

std::vector<std::uint64_t> random_readings(std::size_t count) {
  std::mt19937_64 random(1);
  std::vector<std::uint64_t> readings(count);
  std::ranges::generate(readings, [&] { return std::max(random(), kMissing + 1); });
  return readings;
}

template <typename Action>
double milliseconds_for(Action action) {
  const auto start = std::chrono::steady_clock::now();
  action();
  return std::chrono::duration<double, std::milli>(std::chrono::steady_clock::now() - start)
      .count();
}

absl::Status show_speed(std::size_t count, int threads) {
  absl::PrintF("Sorting %d random numbers on up to %d threads:\n", count, threads);
  std::vector<std::uint64_t> expected = random_readings(count);
  std::vector<std::uint64_t> compared = expected;
  std::vector<std::uint64_t> plain = expected;

  const double baseline =
      milliseconds_for([&] { std::stable_sort(expected.begin(), expected.end()); });
  absl::PrintF("  %-42s %8.1f ms\n", "std::stable_sort, on one thread", baseline);
  absl::Status status;
  const auto show = [&](const char* name, auto sort) {
    const double time = milliseconds_for([&] { status.Update(sort()); });
    absl::PrintF("  %-42s %8.1f ms  %5.1fx\n", name, time, baseline / time);
  };
  show("parley::merge_sort, fallible comparator",
       [&] { return parley::merge_sort(compared, kCompare, {.threads = threads}); });
  show("parley::merge_sort, default order",
       [&] { return parley::merge_sort(plain, {.threads = threads}); });

  if (status.ok() && (compared != expected || plain != expected)) {
    return absl::InternalError("the results differ");
  }
  return status;
}

absl::Status show_cancellation() {
  constexpr int kServices = 8;
  std::vector<std::uint64_t> readings = random_readings(2'000'000);
  // Early in the share of the last service, which is the deepest in the tree.
  readings[readings.size() / kServices * (kServices - 1) + 1000] = kMissing;
  std::vector<std::uint64_t> before = readings;
  absl::PrintF(
      "\nNow %d services sort %d readings, and service 7 meets one that cannot be compared:\n\n"
      "  0 -+- 1\n"
      "     +- 2 --- 3\n"
      "     +- 4 -+- 5\n"
      "           +- 6 --- 7\n\n",
      kServices, readings.size());

  // The services say what happens to them at the debug level.
  const auto log =
      std::make_shared<spdlog::logger>("demo", std::make_shared<spdlog::sinks::stdout_sink_mt>());
  log->set_pattern("  %v");
  log->set_level(spdlog::level::debug);
  parley::set_logger(log);
  const absl::Status status = parley::merge_sort(readings, kCompare, {.threads = kServices});
  absl::PrintF("\nThe caller gets %s\n", status.ToString());

  if (!parley::merge_sort(readings).ok() || !parley::merge_sort(before).ok() ||
      readings != before || !absl::IsDataLoss(status)) {
    return absl::InternalError("the failed sort lost its cause or its data");
  }
  absl::PrintF("Every thread has been joined, and all %d readings are still there.\n",
               readings.size());
  return absl::OkStatus();
}

}  // namespace

absl::Status run_demo(std::size_t count, int threads) {
  constexpr std::size_t kMaxCount = 200'000'000;
  if (count > kMaxCount) {
    return absl::InvalidArgumentError(absl::StrCat("--count may be at most ", kMaxCount));
  }
  const absl::Status status = show_speed(count, threads == 0 ? parley::available_cpus() : threads);
  return status.ok() ? show_cancellation() : status;
}

}  // namespace example
