// The Job for an array of items of a known type.

#ifndef PARLEY_SORT_INTERNAL_ARRAY_JOB_H_
#define PARLEY_SORT_INTERNAL_ARRAY_JOB_H_

#include <concepts>
#include <cstddef>
#include <functional>
#include <span>

#include "parley/sort/internal/bucket_sort.h"
#include "parley/sort/internal/job.h"
#include "parley/sort/internal/leaf_sort.h"
#include "parley/sort/internal/relocate.h"
#include "parley/sort/internal/runs.h"

namespace parley::internal::sorting {

template <Relocatable Item, typename Compare, typename Key>
class ArrayJob final : public Job {
 public:
  ArrayJob(std::span<Item> home, Item* spare, const Compare& compare, Key key)
      : Job(home.size(), Leaf::kVectorised ? kVectorGrain : kGrain, own_halt_),
        home_(home.data()),
        spare_(spare),
        compare_(compare),
        key_(key) {}

  // Carrying cheap items into another core's cache takes longer than checking or reversing them
  // here.
  bool finish_if_one_run() override {
    if constexpr (CheapToCopy<Item> && std::same_as<Key, std::identity>) {
      if (size() <= kMaxBlock) return false;
      if (leaf().reverse_if_descending(size())) return true;
      if (size() > kLongestScan) return false;
      first_run_ = leaf().first_run(size());
      return first_run_.slice.end == size() && !first_run_.layout.descending;
    } else {
      return false;
    }
  }

  // The look for disorder must not cost a single run any comparison.
  bool finish_by_buckets(std::size_t threads, Spread spread) override {
    if constexpr (MovesAsBytes<Item>) {
      using Buckets = BucketSort<Item, Compare, Key>;
      constexpr std::size_t kLongRun = 256;
      if (size() < Buckets::kFewest) return false;
      if (first_run_.slice.end == 0) first_run_ = leaf().first_run(kLongRun);
      return first_run_.slice.end < kLongRun &&
             Buckets({home_, size()}, spare_, compare_, key_, halt(), threads).run(spread);
    } else {
      return false;
    }
  }

  Layout sort(Slice slice, Side target) override { return leaf().sort(slice, target, first_run_); }
  std::size_t share_of_a(const Merge& merge, std::size_t count) override {
    return leaf().share_of_a(merge, count);
  }
  bool merge_at_home(Slice left, Slice right, int threads) override {
    return leaf().merge_at_home(left, right, threads);
  }
  void merge(const Merge& merge) override { leaf().merge(merge); }
  void reverse(const Reversal& reversal) override { leaf().reverse(reversal); }
  bool continues(std::size_t position, Layout layout) override {
    return leaf().continues(position, layout);
  }

 private:
  // Beyond this it pays to start threads, which each look for a run in their own slice.
  static constexpr std::size_t kLongestScan = std::size_t{1} << 19;

  using Leaf = LeafSort<Item, Compare, Key>;

  Leaf leaf() { return Leaf(home_, spare_, compare_, key_, halt()); }

  Item* home_;
  Item* spare_;
  const Compare& compare_;
  Key key_;
  Run first_run_;  // As far as it is known.
  Halt own_halt_;
};

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_ARRAY_JOB_H_
