// Explains `auto [tx, rx] = make_bounded_queue<T>(n);`, which lacks its `.value()`.
//
// A structured binding reads std::tuple_size, and then calls `get`. For clang the size is
// unavailable, and the rest is declared so that this is the only error. For g++ the size is
// private, which a binding overlooks, and `get` is refused. Either way, to a concept or a trait the
// StatusOr is still no tuple.

#ifndef PARLEY_QUEUES_INTERNAL_UNOPENED_H_
#define PARLEY_QUEUES_INTERNAL_UNOPENED_H_

#include <cstddef>
#include <utility>

#include "absl/status/statusor.h"
#include "parley/base/internal/misuse.h"
#include "parley/base/internal/platform.h"

#define PARLEY_UNOPENED                                                 \
  "a bounded factory can fail, so it returns an absl::StatusOr. Write " \
  "auto [a, b] = factory(capacity).value(), or check ok() and bind *std::move(result)."

// Goes in the class of a pair's first handle, for which kIsFirstEnd must hold too.
#ifdef __clang__
#define PARLEY_EXPLAIN_UNOPENED(Handle)                               \
  template <std::size_t Index, typename Second>                       \
  friend std::tuple_element_t<Index, std::pair<Handle, Second>>& get( \
      const absl::StatusOr<std::pair<Handle, Second>>&)
#else
#define PARLEY_EXPLAIN_UNOPENED(Handle)                             \
  template <std::size_t, typename Second>                           \
  friend void get(const absl::StatusOr<std::pair<Handle, Second>>&) \
      PARLEY_REFUSED(PARLEY_UNOPENED)
#endif

namespace parley::internal {

// Whether a factory that can fail returns a pair that begins with this type.
template <typename Handle>
inline constexpr bool kIsFirstEnd = false;

// NOLINTBEGIN(readability-identifier-naming)
class Unopened {
#ifdef __clang__
 public:
  static constexpr std::size_t value PARLEY_UNAVAILABLE("parley: " PARLEY_UNOPENED) = 2;
#else
  static constexpr std::size_t value = 2;
#endif
};
// NOLINTEND(readability-identifier-naming)

}  // namespace parley::internal

template <typename First, typename Second>
  requires parley::internal::kIsFirstEnd<First>
struct std::tuple_size<absl::StatusOr<std::pair<First, Second>>> : parley::internal::Unopened {};

template <typename First, typename Second>
  requires parley::internal::kIsFirstEnd<First>
struct std::tuple_size<const absl::StatusOr<std::pair<First, Second>>>
    : parley::internal::Unopened {};

#ifdef __clang__
template <std::size_t Index, typename First, typename Second>
  requires parley::internal::kIsFirstEnd<First>
struct std::tuple_element<Index, absl::StatusOr<std::pair<First, Second>>> {
  using type = std::tuple_element_t<Index, std::pair<First, Second>>&;
};
#endif

#endif  // PARLEY_QUEUES_INTERNAL_UNOPENED_H_
