// The typed halves of the parallel loops.

#ifndef PARLEY_POOL_INTERNAL_LOOP_BODIES_H_
#define PARLEY_POOL_INTERNAL_LOOP_BODIES_H_

#include <concepts>
#include <functional>
#include <optional>
#include <type_traits>
#include <utility>

#include "absl/status/status.h"
#include "parley/pool/internal/loop.h"

namespace parley::internal::pooling {

template <typename Index>
struct Indices {
  using Offset = Loop::Offset;

  Index at(Offset offset) const { return static_cast<Index>(static_cast<Offset>(first) + offset); }
  absl::Status run(Loop& loop, Loop::Body& body) const {
    return loop.run(body, backwards, static_cast<Offset>(last) - static_cast<Offset>(first));
  }

  Index first;
  Index last;
  bool backwards;  // Or an end is negative, and Index unsigned.
};

template <typename First, typename Last>
Indices<std::common_type_t<First, Last>> indices(First first, Last last) {
  using Index = std::common_type_t<First, Last>;
  const auto wraps = []<typename End>(End end) {
    if constexpr (std::is_signed_v<End> && std::is_unsigned_v<Index>) return end < 0;
    return false;
  };
  const auto from = static_cast<Index>(first);
  const auto to = static_cast<Index>(last);
  return {from, to, to < from || wraps(first) || wraps(last)};
}

template <typename Index, typename Function>
class ForBody final : public Loop::Body {
 public:
  ForBody(Indices<Index> range, const Function& function) : range_(range), function_(function) {}

  void chunk([[maybe_unused]] Loop& loop, Loop::Offset begin, Loop::Offset end) override {
    const Function& function = function_;
    const Index last = range_.at(end);
    Index i = range_.at(begin);
    if constexpr (std::is_void_v<std::invoke_result_t<const Function&, Index>>) {
      // At -O2, g++ vectorises a loop only if it knows the count.
      for (Loop::Offset blocks = (end - begin) / kBlock; blocks > 0; --blocks) {
        for (int k = 0; k < kBlock; ++k) function(Index{i++});
      }
      for (; i < last; ++i) function(Index{i});
    } else {
      for (; i < last; ++i) {
        if (const absl::Status status = function(Index{i}); !status.ok()) return loop.fail(status);
      }
    }
  }

 private:
  static constexpr int kBlock = 32;

  Indices<Index> range_;
  const Function& function_;
};

template <typename Index, typename Predicate>
class FindBody final : public Loop::Body {
 public:
  FindBody(Indices<Index> range, const Predicate& predicate)
      : range_(range), predicate_(predicate) {}

  void chunk(Loop& loop, Loop::Offset begin, Loop::Offset end) override {
    for (Loop::Offset offset = begin; offset < end && offset < loop.limit(); ++offset) {
      if (predicate_(range_.at(offset))) return loop.skip_from(offset);
    }
  }

 private:
  Indices<Index> range_;
  const Predicate& predicate_;
};

// Each split starts a new total for its right half, so no identity is needed.
template <typename Index, typename T, typename Map, typename Combine>
class FoldBody final : public Loop::Body {
 public:
  FoldBody(Indices<Index> range, const Map& map, const Combine& combine)
      : range_(range), map_(map), combine_(combine) {}

  void chunk(Loop& /*loop*/, Loop::Offset begin, Loop::Offset end) override {
    // A local, which the compiler can keep in a register.
    T sum = total ? T(*std::exchange(total, std::nullopt)) : T(map_(range_.at(begin++)));
    for (; begin < end; ++begin) sum = combine_(std::move(sum), T(map_(range_.at(begin))));
    total.emplace(std::move(sum));
  }

  void split(Loop& loop, Loop::Offset begin, Loop::Offset middle, Loop::Offset end) override {
    FoldBody right(range_, map_, combine_);
    loop.fork(*this, right, begin, middle, end);
    const bool failed = loop.limit() == 0;
    if (!failed) *total = combine_(std::move(*total), std::move(*right.total));
  }

  std::optional<T> total;

 private:
  Indices<Index> range_;
  const Map& map_;
  const Combine& combine_;
};

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_LOOP_BODIES_H_
