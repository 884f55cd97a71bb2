// The state of a merge, and its steps without branches.

#ifndef PARLEY_SORT_INTERNAL_MERGING_H_
#define PARLEY_SORT_INTERNAL_MERGING_H_

#include <algorithm>
#include <cstddef>

#include "parley/base/internal/platform.h"
#include "parley/sort/internal/relocate.h"

namespace parley::internal::sorting {

// Like `order.ask`, but the answer is the number 0 or 1, and its origin is hidden from the
// optimiser. Otherwise g++ folds it into the comparator's own checks as a branch, which random data
// mispredicts half of the time.
template <typename T, typename Order>
PARLEY_ALWAYS_INLINE inline bool ask_bit(Order& order, const T& a, const T& b,
                                         std::ptrdiff_t& bit) {
  bool less = false;
  if (!order.ask(a, b, less)) return false;
  bit = less ? 1 : 0;
  make_opaque(bit);
  return true;
}

// What is left of a merge: [a, a_end) and [b, b_end) are to fill [out, out_end). Ties go to `a`.
// A step returns false, having moved nothing, if the comparator fails.
template <Relocatable T>
struct Merging {
  Merging(T* a_first, T* a_last, T* b_first, T* b_last, T* to)
      : a(a_first),
        a_end(a_last),
        b(b_first),
        b_end(b_last),
        out(to),
        out_end(to + (a_last - a_first) + (b_last - b_first)) {}

  std::ptrdiff_t shorter() const { return (std::min)(a_end - a, b_end - b); }

  template <typename Order>
  PARLEY_ALWAYS_INLINE bool take_least(Order& order) {
    std::ptrdiff_t from_b = 0;
    if (!ask_bit(order, *b, *a, from_b)) return false;
    relocate_either(from_b, b, a, out++);
    b += from_b;
    a += 1 - from_b;
    return true;
  }

  template <typename Order>
  PARLEY_ALWAYS_INLINE bool take_greatest(Order& order) {
    std::ptrdiff_t from_a = 0;
    if (!ask_bit(order, b_end[-1], a_end[-1], from_a)) return false;
    relocate_either(from_a, a_end - 1, b_end - 1, --out_end);
    a_end -= from_a;
    b_end += from_a - 1;
    return true;
  }

  T* a;
  T* a_end;
  T* b;
  T* b_end;
  T* out;
  T* out_end;
};

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_MERGING_H_
