// Where the items are during a sort, and how two neighbouring runs become one.
//
// A job has two arrays of the same length: home, which is the caller's, and a spare. Each position
// is occupied in exactly one of them, and every merge carries its items across to the other.
//
// Invariant: a run's layout says truly where its items are, even after the sort has halted; only
// their order is then in doubt. So bringing the last run home always leaves a permutation.

#ifndef PARLEY_SORT_INTERNAL_RUNS_H_
#define PARLEY_SORT_INTERNAL_RUNS_H_

#include <cstddef>

namespace parley::internal::sorting {

// The positions [begin, end).
struct Slice {
  std::size_t size() const { return end - begin; }

  std::size_t begin = 0;
  std::size_t end = 0;
};

enum class Side { kHome, kSpare };

constexpr Side opposite(Side side) { return side == Side::kHome ? Side::kSpare : Side::kHome; }

struct Layout {
  bool operator==(const Layout&) const = default;

  Side side = Side::kHome;
  // Strictly descending, so that reversing it is stable. Only a run at home can be.
  bool descending = false;
};

struct Run {
  Slice slice;
  Layout layout;
};

// Merge `a` and `b`, which are on side `from`, to the positions from `out` on the opposite side.
struct Merge {
  Slice a;
  Slice b;
  std::size_t out = 0;
  Side from = Side::kHome;
};

// Swap each position `i` of `front` with position `mirror - i`, at home.
struct Reversal {
  Slice front;
  std::size_t mirror = 0;
};

// `Steps` below is one thread or a team of them. It has:
//   void merge(const Merge&);
//   void reverse(const Reversal&);
//   bool continues(std::size_t position, Layout);  // Does the run before `position` go on there?
//   bool merge_at_home(Slice left, Slice right);  // If few of their items are out of place.
//   bool halted();

// Makes `run` ascend on `side`.
template <typename Steps>
void settle(Steps& steps, const Run& run, Side side) {
  const auto [begin, end] = run.slice;
  if (run.layout.descending) steps.reverse({{begin, begin + (end - begin) / 2}, begin + end - 1});
  if (run.layout.side != side) steps.merge({run.slice, {end, end}, begin, run.layout.side});
}

// Joins two neighbouring runs: where they are if they form one or nearly so, and else on `target`.
template <typename Steps>
Layout combine(Steps& steps, const Run& left, const Run& right, Side target) {
  if (left.layout == right.layout && steps.continues(right.slice.begin, left.layout)) {
    return left.layout;
  }
  if (left.layout == Layout() && right.layout == Layout() &&
      steps.merge_at_home(left.slice, right.slice)) {
    return {Side::kHome};
  }
  const bool halted = steps.halted();
  const Side from = halted ? Side::kHome : opposite(target);
  settle(steps, left, from);
  settle(steps, right, from);
  if (halted) return {Side::kHome};
  steps.merge({left.slice, right.slice, left.slice.begin, from});
  return {target};
}

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_RUNS_H_
