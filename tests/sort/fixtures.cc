#include "tests/sort/fixtures.h"

#include <algorithm>
#include <chrono>
#include <list>
#include <memory>
#include <random>
#include <thread>
#include <utility>

#include "parley/protocols/logging.h"
#include "parley/sort/merge_sort.h"
#include "spdlog/logger.h"
#include "tests/support/thread_count.h"

namespace parley::sort_testing {
namespace {

// Move-only, with no default constructor.
template <bool kNothrow>
class Boxed {
 public:
  explicit Boxed(Record record) : record_(std::make_unique<Record>(record)) {}
  // NOLINTBEGIN(performance-noexcept-move-constructor): the sort must cope with either.
  Boxed(Boxed&& other) noexcept(kNothrow) : record_(std::move(other.record_)) {}
  Boxed& operator=(Boxed&& other) noexcept(kNothrow) {
    record_ = std::move(other.record_);
    return *this;
  }
  // NOLINTEND(performance-noexcept-move-constructor)

  explicit operator Record() const { return record_ ? *record_ : Record{0, -1}; }

 private:
  std::unique_ptr<Record> record_;
};

template <typename Container>
absl::Status sort_in(Records& records, const Comparator& compare, const SortOptions& options) {
  Container container(records.begin(), records.end());
  const auto copy_back = [&] {
    records.clear();
    for (const auto& element : container) records.push_back(Record(element));
  };
  try {
    absl::Status status = merge_sort(
        container, [&](const auto& a, const auto& b) { return compare(Record(a), Record(b)); },
        options);
    copy_back();
    return status;
  } catch (...) {
    copy_back();
    throw;
  }
}

using test::thread_count;

// ThreadSanitizer starts a thread of its own along with the program's first. So does GoogleTest on
// Windows, with the first trace.
int baseline_thread_count() {
  SCOPED_TRACE("");
  int count = 0;
  std::thread([&] { count = thread_count() - 1; }).join();
  return count;
}

}  // namespace

Records make_records(std::size_t size, Shape shape, unsigned seed) {
  std::mt19937 random(seed);
  const auto below = [&](int limit) { return std::uniform_int_distribution(0, limit - 1)(random); };
  const int count = static_cast<int>(size);
  Records records;
  int key = 0;
  int slope = 0;
  for (int i = 0, run_end = 0; i < count; ++i) {
    switch (shape) {
      case Shape::kRandom:
        key = below(count);
        break;
      case Shape::kFewValued:
        key = below(3);
        break;
      case Shape::kSorted:
        key = i / 2;
        break;
      case Shape::kReversed:
        key = -i;
        break;
      case Shape::kReversedWithTies:
        key = -i + i / 1024;  // The ties fall on the edges of blocks.
        break;
      case Shape::kNearlySorted:
        key = below(500) == 0 ? below(count) : i;
        break;
      case Shape::kRuns:
        if (i == run_end) {
          run_end += 1 + below(1 + count / 3);
          key = below(count);
          slope = below(3) - 1;
        }
        key += slope;
        break;
      case Shape::kAppended:
      case Shape::kPrepended:
        key =
            ((shape == Shape::kAppended ? count - 1 - i : i) <= count / 100 ? below(count) : i) / 3;
        break;
      case Shape::kMostlyOne:
        key = below(2) * below(count);
        break;
    }
    records.push_back({key, i});
  }
  return records;
}

Records stably_sorted(Records records) {
  std::stable_sort(records.begin(), records.end(), by_key);
  return records;
}

bool same_elements(const Records& output, const Records& input) {
  Records restored(input.size(), {0, -1});
  for (const Record& record : output) {
    const auto origin = static_cast<std::size_t>(record.origin);
    if (origin < restored.size()) restored[origin] = record;
  }
  return output.size() == input.size() && restored == input;
}

absl::Status sort_as(Storage storage, Records& records, const Comparator& compare,
                     const SortOptions& options) {
  switch (storage) {
    case Storage::kCheap:
      return sort_in<Records>(records, compare, options);
    case Storage::kMoveOnly:
      return sort_in<std::vector<Boxed<true>>>(records, compare, options);
    case Storage::kThrowingMove:
      return sort_in<std::vector<Boxed<false>>>(records, compare, options);
    case Storage::kList:
      break;
  }
  return sort_in<std::list<Record>>(records, compare, options);
}

int settled_thread_count(int expected) {
  for (int i = 0; i < 5000 && thread_count() > expected; ++i) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  return thread_count();
}

SortTest::SortTest() {
  static const int baseline = baseline_thread_count();
  threads_at_start_ = baseline;
  logger()->set_pattern("[%l] %v");
  logger()->set_level(spdlog::level::debug);
}

SortTest::~SortTest() {
  EXPECT_EQ(settled_thread_count(threads_at_start_), threads_at_start_);
  EXPECT_EQ(log().find("[error]"), std::string::npos) << log();
}

}  // namespace parley::sort_testing
