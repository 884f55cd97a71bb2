// Sorts groups of four items without a branch. The network is the one in Lukas Bergdoll's and Orson
// Peters's driftsort.

#ifndef PARLEY_SORT_INTERNAL_NETWORK_H_
#define PARLEY_SORT_INTERNAL_NETWORK_H_

#include <bit>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <type_traits>

#include "parley/base/internal/platform.h"
#include "parley/sort/internal/merging.h"
#include "parley/sort/internal/relocate.h"

namespace parley::internal::sorting {

// An unsigned integer as large as `T`, if there is one.
template <typename T>
using Bits = std::conditional_t<sizeof(T) <= 2,
                                std::conditional_t<sizeof(T) == 1, std::uint8_t, std::uint16_t>,
                                std::conditional_t<sizeof(T) == 4, std::uint32_t, std::uint64_t>>;

// An item on its way through a network, as one word: its own bits if it is a number, and else its
// position in the group.
template <CheapToCopy T>
class Held {
 public:
  Held(T* group, std::ptrdiff_t position) : group_(group) {
    if constexpr (kByValue) {
      word_ = std::bit_cast<Word>(group[position]);
    } else {
      word_ = position;
    }
  }

  PARLEY_ALWAYS_INLINE decltype(auto) get() const {
    if constexpr (kByValue) {
      return std::bit_cast<T>(word_);
    } else {
      return group_[word_];
    }
  }

  PARLEY_ALWAYS_INLINE void put(T* to) const {
    auto&& item = get();
    relocate_to(std::addressof(item), to);
  }

  PARLEY_ALWAYS_INLINE void swap_if(std::ptrdiff_t bit, Held& other) {
    const auto flips = static_cast<Word>((word_ ^ other.word_) & static_cast<Word>(-bit));
    word_ ^= flips;
    other.word_ ^= flips;
  }

 private:
  static constexpr bool kByValue = std::is_arithmetic_v<T> && sizeof(T) == sizeof(Bits<T>);
  using Word = std::conditional_t<kByValue, Bits<T>, std::ptrdiff_t>;

  T* group_;
  Word word_;
};

template <typename T, typename Order>
PARLEY_ALWAYS_INLINE inline bool order_pair(Held<T>& low, Held<T>& high, std::ptrdiff_t& swapped,
                                            Order& order) {
  if (!ask_bit(order, high.get(), low.get(), swapped)) return false;
  low.swap_if(swapped, high);
  return true;
}

// Sorts the items that are left over from groups of four.
template <CheapToCopy T, typename Order>
bool sort_up_to_three(T* in, T* out, std::ptrdiff_t size, Order& order) {
  Held<T> a(in, 0);
  Held<T> b(in, size / 2);
  Held<T> c(in, size - 1);
  std::ptrdiff_t swapped = 0;
  if (size >= 2 && !order_pair(a, b, swapped, order)) return false;
  if (size == 3 && !(order_pair(b, c, swapped, order) && order_pair(a, b, swapped, order))) {
    return false;
  }
  c.put(out + size - 1);
  b.put(out + size / 2);
  a.put(out);
  return true;
}

// Writes a permutation of the four items for any five answers.
template <CheapToCopy T, typename Order>
PARLEY_ALWAYS_INLINE inline bool sort_four(T* in, T* out, Order& order) {
  Held<T> a(in, 0);
  Held<T> b(in, 1);
  Held<T> c(in, 2);
  Held<T> d(in, 3);
  std::ptrdiff_t one = 0;
  std::ptrdiff_t other = 0;
  if (!order_pair(a, b, one, order) || !order_pair(c, d, other, order)) return false;
  if (!order_pair(a, c, one, order) || !order_pair(b, d, other, order)) return false;
  a.put(out);
  d.put(out + 3);
  b.swap_if(one | other, c);  // Back into their original order.
  if (!order_pair(b, c, one, order)) return false;
  b.put(out + 1);
  c.put(out + 2);
  return true;
}

// Copies the items to `out`, each group in order. Returns false if the comparator fails.
template <CheapToCopy T, typename Order>
PARLEY_NOINLINE bool sort_fours(T* in, T* out, std::ptrdiff_t size, Order order) {
  for (; size >= 4; size -= 4, in += 4, out += 4) {
    if (!sort_four(in, out, order)) return false;
  }
  return size == 0 || sort_up_to_three(in, out, size, order);
}

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_NETWORK_H_
