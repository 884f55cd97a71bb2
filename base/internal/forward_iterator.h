#ifndef PARLEY_BASE_INTERNAL_FORWARD_ITERATOR_H_
#define PARLEY_BASE_INTERNAL_FORWARD_ITERATOR_H_

#include <cstddef>
#include <memory>
#include <type_traits>
#include <utility>

namespace parley::internal {

// Makes an iterator of a Position, which has get(), advance() and ==.
template <typename T, typename Position>
class ForwardIterator {
 public:
  using value_type = std::remove_const_t<T>;
  using difference_type = std::ptrdiff_t;

  ForwardIterator() = default;
  explicit ForwardIterator(Position position) noexcept : position_(std::move(position)) {}

  T& operator*() const noexcept { return position_.get(); }
  T* operator->() const noexcept { return std::addressof(position_.get()); }
  ForwardIterator& operator++() noexcept(noexcept(std::declval<Position&>().advance())) {
    position_.advance();
    return *this;
  }
  ForwardIterator operator++(int) noexcept(noexcept(std::declval<Position&>().advance())) {
    ForwardIterator before = *this;
    position_.advance();
    return before;
  }
  bool operator==(const ForwardIterator&) const = default;

 private:
  Position position_;
};

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_FORWARD_ITERATOR_H_
