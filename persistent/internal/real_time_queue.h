// Hood and Melville's real-time queue, of counted pointers. A copy is an independent version.
//
// A queue of two stacks reverses the back one when the front runs out, and a version at that point
// would pay for it at every pop. Here a rotation starts as soon as the back is the longer, and each
// push or pop does two steps of it, so that it ends before the front runs out:
//
//   reversing  moves `old_front_` onto `reversed_`, and `old_back_` onto `new_front_`
//   appending  moves back from `reversed_` onto `new_front_` the `live_` values not popped since
//
// Then `new_front_` replaces `front_`. It is reversing while `old_back_` has values, and rotating
// while that or `new_front_` has. `front_` is empty only if the whole queue is.

#ifndef PARLEY_PERSISTENT_INTERNAL_REAL_TIME_QUEUE_H_
#define PARLEY_PERSISTENT_INTERNAL_REAL_TIME_QUEUE_H_

#include <cstddef>
#include <utility>

#include "parley/persistent/internal/shared.h"

namespace parley::internal {

// If a call throws, this copy can only be destroyed. One that was moved from is empty.
template <typename T>
class RealTimeQueue {
 public:
  bool empty() const noexcept { return !front_; }
  std::size_t size() const noexcept { return empty() ? 0 : front_size_ + back_size_; }
  const T& front() const noexcept { return *front_->value; }

  void push(Shared<T> value) {
    if (empty()) front_size_ = back_size_ = 0;  // A move leaves them behind.
    back_ = List::make(std::move(value), back_);
    ++back_size_;
    rotate();
  }

  void pop() {
    front_ = front_->next;
    --front_size_;
    if (live_ > 0) {
      --live_;
    } else if (rotating()) {
      // Appending has already put the popped value on the new front.
      new_front_ = new_front_->next;
      finish();
    }
    rotate();
  }

 private:
  struct Node;
  using List = Shared<Node>;
  struct Node {
    Node(Shared<T> first, List rest) : value(std::move(first)), next(std::move(rest)) {}

    const Shared<T> value;
    const List next;
  };

  static void transfer(List& from, List& to) {
    to = List::make(from->value, to);
    from = from->next;
  }

  bool rotating() const noexcept { return old_back_ || new_front_; }

  void rotate() {
    if (back_size_ > front_size_) {
      old_front_ = front_;
      old_back_ = std::exchange(back_, {});
      live_ = 0;
      front_size_ += std::exchange(back_size_, 0);
    }
    for (int i = 0; i < 2 && rotating(); ++i) step();
  }

  void step() {
    if (old_back_) {
      transfer(old_back_, new_front_);
      if (!old_front_) return;  // The back was longer by one.
      transfer(old_front_, reversed_);
      ++live_;
    } else if (live_ > 0) {
      transfer(reversed_, new_front_);
      --live_;
    } else {
      finish();
    }
  }

  void finish() noexcept {
    front_ = std::exchange(new_front_, {});
    reversed_ = {};
  }

  List front_, back_;
  List old_front_, old_back_, reversed_, new_front_;
  std::size_t front_size_ = 0;  // As it will be after the rotation.
  std::size_t back_size_ = 0;
  std::size_t live_ = 0;
};

}  // namespace parley::internal

#endif  // PARLEY_PERSISTENT_INTERNAL_REAL_TIME_QUEUE_H_
