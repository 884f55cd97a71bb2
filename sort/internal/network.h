// Sorts groups of four items without a branch. The network is the one in Lukas Bergdoll's and Orson
// Peters's driftsort.

#ifndef PARLEY_SORT_INTERNAL_NETWORK_H_
#define PARLEY_SORT_INTERNAL_NETWORK_H_

#include <bit>
#include <cstddef>
#include <cstdint>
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

// An item on its way through a network: its address or, for a number, its bits.
template <CheapToCopy T>
class Held {
 public:
  explicit Held(T* item) : item_(item) {}

  const T& get() const { return *item_; }
  void put(T* to) const { relocate_to(item_, to); }
  PARLEY_ALWAYS_INLINE void swap_if(std::ptrdiff_t bit, Held& other) {
    T* const mine = item_;
    item_ = pick_slot(bit, other.item_, mine);
    other.item_ = pick_slot(bit, mine, other.item_);
  }

 private:
  T* item_;
};

template <CheapToCopy T>
requires(std::is_arithmetic_v<T> && sizeof(T) == sizeof(Bits<T>)) class Held<T> {
 public:
  explicit Held(T* item) : bits_(std::bit_cast<Bits<T>>(*item)) {}

  T get() const { return std::bit_cast<T>(bits_); }
  void put(T* to) const { *to = get(); }
  PARLEY_ALWAYS_INLINE void swap_if(std::ptrdiff_t bit, Held& other) {
    const auto flips = static_cast<Bits<T>>((bits_ ^ other.bits_) & static_cast<Bits<T>>(-bit));
    bits_ ^= flips;
    other.bits_ ^= flips;
  }

 private:
  Bits<T> bits_;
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
  Held<T> a(in);
  Held<T> b(in + size / 2);
  Held<T> c(in + size - 1);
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
  Held<T> a(in);
  Held<T> b(in + 1);
  Held<T> c(in + 2);
  Held<T> d(in + 3);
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
