// Highway's vector quicksort. It is not stable, but equal integers cannot be told apart.

#ifndef PARLEY_SORT_INTERNAL_VECTOR_SORT_H_
#define PARLEY_SORT_INTERNAL_VECTOR_SORT_H_

#include <concepts>
#include <cstddef>
#include <functional>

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

template <typename T, typename Compare>
concept VectorSortable = VectorKey<T> &&(Ascending<Compare, T> || Descending<Compare, T>);

// A call cannot be interrupted, so this bounds how long a stop request waits.
inline constexpr std::size_t kMaxVectorSort = std::size_t{1} << 23;

template <typename T>
void vector_sort(T* keys, std::size_t size, bool descending);

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_VECTOR_SORT_H_
