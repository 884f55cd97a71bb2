// How the kernels move items. An item lives in one slot at a time: to relocate it is to construct
// it in an empty slot and destroy the original. Relocation never throws.

#ifndef PARLEY_SORT_INTERNAL_RELOCATE_H_
#define PARLEY_SORT_INTERNAL_RELOCATE_H_

#include <concepts>
#include <cstddef>
#include <cstring>
#include <memory>
#include <type_traits>
#include <utility>

#include "parley/base/internal/platform.h"

namespace parley::internal::sorting {

// What the kernels move directly. Anything else is sorted by index.
template <typename T>
concept Relocatable = std::is_nothrow_move_constructible_v<T> && sizeof(T) <= 256;

// Unlike trivially copyable types, these include std::pair.
template <typename T>
concept MovesAsBytes =
    std::is_trivially_move_constructible_v<T> && std::is_trivially_destructible_v<T>;

// Relocating these is cheap and leaves the original intact.
template <typename T>
concept CheapToCopy = MovesAsBytes<T> && sizeof(T) <= 32;

// Strings and vectors: a comparison reads memory that the item points to.
template <typename T>
concept HoldsContents = requires(const T& item) {
  { item.data() } noexcept -> std::convertible_to<const void*>;
};

template <Relocatable T>
PARLEY_ALWAYS_INLINE inline void relocate_to(T* from, T* to) {
  std::construct_at(to, std::move(*from));
  // Even a trivial destructor would tell the optimiser that the original is dead.
  if constexpr (!CheapToCopy<T>) std::destroy_at(from);
}

template <MovesAsBytes T>
void move_bytes(T* first, T* last, T* to) {
  const auto count = static_cast<std::size_t>(last - first);
  // NOLINTNEXTLINE(bugprone-sizeof-expression): T may be a pointer.
  std::memmove(static_cast<void*>(to), static_cast<const void*>(first), count * sizeof(T));
}

// Relocates [first, last), perhaps to a lower place that overlaps it. Returns the new end.
template <Relocatable T>
T* relocate_to(T* first, T* last, T* to) {
  if constexpr (MovesAsBytes<T>) {
    move_bytes(first, last, to);
    return to + (last - first);
  } else {
    while (first != last) relocate_to(first++, to++);
    return to;
  }
}

// Relocates [first, last), perhaps to a higher place that overlaps it. Returns the new start.
template <Relocatable T>
T* relocate_before(T* first, T* last, T* end) {
  if constexpr (MovesAsBytes<T>) {
    move_bytes(first, last, end - (last - first));
    return end - (last - first);
  } else {
    while (first != last) relocate_to(--last, --end);
    return end;
  }
}

// Returns `one` or `zero`, which point into the same array, without a branch.
template <typename T>
PARLEY_ALWAYS_INLINE inline T* pick_slot(std::ptrdiff_t bit, T* one, T* zero) {
  const std::ptrdiff_t bytes = reinterpret_cast<char*>(one) - reinterpret_cast<char*>(zero);
  return reinterpret_cast<T*>(reinterpret_cast<char*>(zero) + (bytes & -bit));
}

// Relocates `*one` or `*zero`, without a branch.
template <Relocatable T>
PARLEY_ALWAYS_INLINE inline void relocate_either(std::ptrdiff_t bit, T* one, T* zero, T* to) {
  // g++ would make a branch of this for other types.
  if constexpr (std::is_integral_v<T>) {
    const T if_one = *one;
    const T if_zero = *zero;
    *to = bit != 0 ? if_one : if_zero;
  } else {
    relocate_to(pick_slot(bit, one, zero), to);
  }
}

template <Relocatable T>
void swap_slots(T* a, T* b) {
  T held(std::move(*a));
  std::destroy_at(a);
  relocate_to(b, a);
  std::construct_at(b, std::move(held));
}

// Swaps [first, last) with the items that lie before `mirror`, in reverse order.
template <Relocatable T>
void swap_mirrored(T* first, T* last, T* mirror) {
  while (first != last) swap_slots(first++, --mirror);
}

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_RELOCATE_H_
