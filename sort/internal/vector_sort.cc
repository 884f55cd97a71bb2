#include "parley/sort/internal/vector_sort.h"

#include <cstdint>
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

template void vector_sort(short*, std::size_t, bool);
template void vector_sort(unsigned short*, std::size_t, bool);
template void vector_sort(int*, std::size_t, bool);
template void vector_sort(unsigned*, std::size_t, bool);
template void vector_sort(long*, std::size_t, bool);
template void vector_sort(unsigned long*, std::size_t, bool);
template void vector_sort(long long*, std::size_t, bool);
template void vector_sort(unsigned long long*, std::size_t, bool);

}  // namespace parley::internal::sorting
