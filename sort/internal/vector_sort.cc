#include "parley/sort/internal/vector_sort.h"

#include <bit>
#include <cstdint>
#include <cstring>
#include <limits>
#include <memory>
#include <type_traits>

#include "hwy/contrib/sort/vqsort.h"
#include "parley/base/internal/process.h"

namespace parley::internal::sorting {

template <typename T>
void vector_sort(T* keys, std::size_t size, bool descending) {
  // Highway knows only one of `long` and `long long`.
  using Lane = std::conditional_t<std::is_signed_v<T>, hwy::SignedFromSize<sizeof(T)>,
                                  hwy::UnsignedFromSize<sizeof(T)>>;
  auto* const lanes = reinterpret_cast<Lane*>(keys);
  const Discreet discreet;  // Highway asks the system for a seed.
  const hwy::Sorter sorter;
  if (descending) {
    sorter(lanes, size, hwy::SortDescending());
  } else {
    sorter(lanes, size, hwy::SortAscending());
  }
}

// It goes by way of integers, whose order no floating-point mode changes.
template <typename T>
bool try_vector_sort(const T* keys, T* spare, T* out, std::size_t size, bool descending) {
  using Bits = hwy::SignedFromSize<sizeof(T)>;
  constexpr Bits kMagnitude = std::numeric_limits<Bits>::max();
  constexpr auto kInfinity = std::bit_cast<Bits>(std::numeric_limits<T>::infinity());
  // This is its own inverse.
  const auto store_ordered = [](Bits bits, T* to) {
    bits ^= (bits >> std::numeric_limits<Bits>::digits) & kMagnitude;
    std::memcpy(to, &bits, sizeof(bits));
  };
  const auto load = [](const T* from) {
    Bits bits = 0;
    std::memcpy(&bits, from, sizeof(bits));
    return bits;
  };
  for (std::size_t i = 0; i < size; ++i) {
    const Bits bits = load(keys + i);
    if (bits == ~kMagnitude || (bits & kMagnitude) > kInfinity) return false;
    store_ordered(bits, spare + i);
  }
  vector_sort(reinterpret_cast<Bits*>(spare), size, descending);
  for (std::size_t i = 0; i < size; ++i) store_ordered(load(spare + i), out + i);
  return true;
}

// Each pair becomes a word that has its order.
template <typename A, typename B>
bool try_vector_sort(const std::pair<A, B>* keys, std::pair<A, B>* spare, std::pair<A, B>* out,
                     std::size_t size, bool descending) {
  using Word = std::uint64_t;
  static_assert(sizeof(A) == 4 && sizeof(B) == 4 && sizeof(*spare) == sizeof(Word));
  constexpr Word kSigns = Word{std::is_signed_v<A>} << 63 | Word{std::is_signed_v<B>} << 31;
  if (reinterpret_cast<std::uintptr_t>(spare) % sizeof(Word) != 0) return false;
  auto* const words = reinterpret_cast<Word*>(spare);
  for (std::size_t i = 0; i < size; ++i) {
    const Word high = static_cast<std::uint32_t>(keys[i].first);
    const Word word = (high << 32 | static_cast<std::uint32_t>(keys[i].second)) ^ kSigns;
    std::memcpy(words + i, &word, sizeof(word));
  }
  vector_sort(words, size, descending);
  for (std::size_t i = 0; i < size; ++i) {
    Word word = 0;
    std::memcpy(&word, words + i, sizeof(word));
    word ^= kSigns;
    std::construct_at(out + i, static_cast<A>(word >> 32), static_cast<B>(word));
  }
  return true;
}

template bool try_vector_sort(const std::pair<int, int>*, std::pair<int, int>*,
                              std::pair<int, int>*, std::size_t, bool);
template bool try_vector_sort(const std::pair<int, unsigned>*, std::pair<int, unsigned>*,
                              std::pair<int, unsigned>*, std::size_t, bool);
template bool try_vector_sort(const std::pair<unsigned, int>*, std::pair<unsigned, int>*,
                              std::pair<unsigned, int>*, std::size_t, bool);
template bool try_vector_sort(const std::pair<unsigned, unsigned>*, std::pair<unsigned, unsigned>*,
                              std::pair<unsigned, unsigned>*, std::size_t, bool);

template bool try_vector_sort(const float*, float*, float*, std::size_t, bool);
template bool try_vector_sort(const double*, double*, double*, std::size_t, bool);

template void vector_sort(short*, std::size_t, bool);
template void vector_sort(unsigned short*, std::size_t, bool);
template void vector_sort(int*, std::size_t, bool);
template void vector_sort(unsigned*, std::size_t, bool);
template void vector_sort(long*, std::size_t, bool);
template void vector_sort(unsigned long*, std::size_t, bool);
template void vector_sort(long long*, std::size_t, bool);
template void vector_sort(unsigned long long*, std::size_t, bool);

}  // namespace parley::internal::sorting
