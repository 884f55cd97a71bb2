// Highway's vector quicksort. It is not stable, but equal integers cannot be told apart. Nor can
// equal floating-point numbers, unless one is -0.0, nor equal pairs of integers.

#ifndef PARLEY_SORT_INTERNAL_VECTOR_SORT_H_
#define PARLEY_SORT_INTERNAL_VECTOR_SORT_H_

#include <concepts>
#include <cstddef>
#include <functional>
#include <limits>
#include <utility>

namespace parley::internal::sorting {

template <typename T, typename... Choices>
concept OneOf = (std::same_as<T, Choices> || ...);

template <typename T>
concept VectorKey = OneOf<T, short, unsigned short, int, unsigned, long, unsigned long, long long,
                          unsigned long long>;

template <typename Compare, typename T>
concept Ascending = OneOf<Compare, std::less<>, std::less<T>, std::ranges::less>;

template <typename Compare, typename T>
concept Descending = OneOf<Compare, std::greater<>, std::greater<T>, std::ranges::greater>;

template <typename Compare, typename T>
concept Natural = Ascending<Compare, T> || Descending<Compare, T>;

template <typename T, typename Compare>
concept VectorSortable = VectorKey<T> && Natural<Compare, T>;

template <typename T>
concept FloatKey = OneOf<T, float, double> && std::numeric_limits<T>::is_iec559;

template <typename T>
concept PairKey = OneOf<T, std::pair<int, int>, std::pair<int, unsigned>, std::pair<unsigned, int>,
                        std::pair<unsigned, unsigned>>;

template <typename T, typename Compare>
concept OftenVectorSortable = (FloatKey<T> || PairKey<T>) && Natural<Compare, T>;

// A call cannot be interrupted, so this bounds how long a stop request waits.
inline constexpr std::size_t kMaxVectorSort = std::size_t{1} << 23;

template <typename T>
void vector_sort(T* keys, std::size_t size, bool descending);

// Sorts `keys` into `out`, which is `keys` or `spare`. If there is a NaN or a -0.0, it returns
// false and leaves `keys` as they were.
template <typename T>
bool try_vector_sort(const T* keys, T* spare, T* out, std::size_t size, bool descending);

// The same, but it returns false if `spare` is not aligned for words.
template <typename A, typename B>
bool try_vector_sort(const std::pair<A, B>* keys, std::pair<A, B>* spare, std::pair<A, B>* out,
                     std::size_t size, bool descending);

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_VECTOR_SORT_H_
