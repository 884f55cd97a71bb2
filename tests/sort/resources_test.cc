// How many threads and how much memory a sort takes, and what it does when it cannot have them.

#include <gtest/gtest.h>

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdlib>
#include <list>
#include <mutex>
#include <new>
#include <optional>
#include <set>
#include <thread>
#include <vector>

#include "parley/base/cpu.h"
#include "parley/sort/merge_sort.h"
#include "tests/sort/fixtures.h"
#include "tests/support/faults.h"

namespace {

std::atomic<std::size_t> bytes_allocated = 0;
std::atomic<long> allocations = 0;
// The allocations numbered from the first up to the second fail.
std::atomic<long> first_refused = 0;
std::atomic<long> first_granted_again = 0;

void* allocate(std::size_t bytes, std::align_val_t alignment) noexcept {
  const long number = allocations.fetch_add(1, std::memory_order_relaxed);
  if (number >= first_refused && number < first_granted_again) return nullptr;
  bytes_allocated.fetch_add(bytes, std::memory_order_relaxed);
  void* memory = nullptr;
  const auto at_least = std::max(sizeof(memory), static_cast<std::size_t>(alignment));
  return posix_memalign(&memory, at_least, bytes) == 0 ? memory : nullptr;
}

void* or_throw(void* memory) { return memory != nullptr ? memory : throw std::bad_alloc(); }

constexpr std::align_val_t kUsual{__STDCPP_DEFAULT_NEW_ALIGNMENT__};

}  // namespace

void* operator new(std::size_t n) { return or_throw(allocate(n, kUsual)); }
void* operator new(std::size_t n, std::align_val_t a) { return or_throw(allocate(n, a)); }
void* operator new(std::size_t n, const std::nothrow_t&) noexcept { return allocate(n, kUsual); }
void* operator new(std::size_t n, std::align_val_t a, const std::nothrow_t&) noexcept {
  return allocate(n, a);
}
[[gnu::noinline]] void operator delete(void* p) noexcept { std::free(p); }
void operator delete(void* p, std::size_t) noexcept { operator delete(p); }
void operator delete(void* p, std::align_val_t) noexcept { operator delete(p); }
void operator delete(void* p, std::size_t, std::align_val_t) noexcept { operator delete(p); }

namespace parley::sort_testing {
namespace {

using ResourcesTest = SortTest;

std::set<std::thread::id> threads_that_sort(std::size_t size, int threads) {
  std::mutex mutex;
  std::set<std::thread::id> seen;
  const auto compare = [&](Record a, Record b) {
    const std::lock_guard lock(mutex);
    seen.insert(std::this_thread::get_id());
    return by_key(a, b);
  };
  Records records = make_records(size, Shape::kRuns);
  const Records expected = stably_sorted(records);
  EXPECT_TRUE(sort_as(Storage::kCheap, records, compare, {.threads = threads}).ok());
  EXPECT_TRUE(records == expected);
  return seen;
}

TEST_F(ResourcesTest, UsesExactlyTheThreadsAskedFor) {
  for (const int threads : {1, 2, 3, 7}) {
    EXPECT_EQ(std::ssize(threads_that_sort(8 * kPerThread, threads)), threads);
  }
  EXPECT_EQ(std::ssize(threads_that_sort(8 * kPerThread, 0)), std::min(8, available_cpus()));
}

TEST_F(ResourcesTest, StartsNoThreadForASmallInput) {
  EXPECT_EQ(threads_that_sort(2 * kPerThread - 1, 1000), std::set{std::this_thread::get_id()});
}

TEST_F(ResourcesTest, CarriesOnAloneIfNoThreadCanStart) {
  const parley::test::NoThreads no_threads;
  EXPECT_EQ(threads_that_sort(5 * kPerThread, 5), std::set{std::this_thread::get_id()});
}

constexpr auto kByKeyUnlessNegative = [](Record a, Record b) -> std::optional<bool> {
  if (a.key < 0 || b.key < 0) return std::nullopt;
  return by_key(a, b);
};

template <typename Range>
std::size_t bytes_to_sort(Range range) {
  const std::size_t before = bytes_allocated;
  EXPECT_TRUE(merge_sort(range, kByKeyUnlessNegative, {.threads = 3}).ok());
  return bytes_allocated - before;
}

TEST_F(ResourcesTest, TakesOneCopyOfTheInput) {
  constexpr std::size_t kForSessions = 32 << 10;
  const Records input = make_records(100'000);
  EXPECT_LE(bytes_to_sort(input), input.size() * sizeof(Record) + kForSessions);
  // Just the links of a copy.
  EXPECT_LE(bytes_to_sort(std::list(input.begin(), input.end())),
            input.size() * 2 * sizeof(void*) + kForSessions);
}

// Refuses `count` allocations in a row, starting from each one that the sort makes.
void refuse_each_allocation(const Records& input, bool comparable, long count) {
  const Records expected = stably_sorted(input);
  bool reached = true;
  for (long granted = 0; reached; ++granted) {
    Records records = input;
    absl::Status status;
    bool threw = false;
    first_refused = allocations + granted;
    first_granted_again = first_refused + count;
    try {
      status = merge_sort(records, kByKeyUnlessNegative, {.threads = 4});
    } catch (const std::bad_alloc&) {
      threw = true;
    }
    first_granted_again = 0;
    reached = allocations > first_refused;

    SCOPED_TRACE(testing::Message() << "after " << granted << " allocations");
    ASSERT_TRUE(same_elements(records, input));
    if (granted == 0) {
      EXPECT_TRUE(threw || absl::IsResourceExhausted(status)) << status;
    } else if (comparable) {
      EXPECT_TRUE(!threw && status.ok() && records == expected) << status;
    } else {
      EXPECT_TRUE(threw || absl::IsInvalidArgument(status)) << status;
    }
  }
}

TEST_F(ResourcesTest, SurvivesTheFailureOfAnyAllocation) {
  set_logger(nullptr);  // A service with no memory for its reply does break the protocol.
  Records input = make_records(4 * kPerThread, Shape::kRuns);
  for (Record& record : input) record.key = std::abs(record.key);
  for (const long count : {1, 1'000'000}) refuse_each_allocation(input, true, count);
  input.back().key = -1;
  for (const long count : {1, 1'000'000}) refuse_each_allocation(input, false, count);
}

}  // namespace
}  // namespace parley::sort_testing
