// A list whose links lie in its members, so that it never allocates. Its user locks it.

#ifndef PARLEY_BASE_INTERNAL_LINKED_LIST_H_
#define PARLEY_BASE_INTERNAL_LINKED_LIST_H_

#include <utility>

#include "parley/base/internal/atomics.h"

namespace parley::internal {

template <typename T>
class LinkedList;

// The base of a T that is in at most one list at a time.
template <typename T>
class Linked {
 public:
  T* older() const noexcept { return older_; }
  T* newer() const noexcept { return newer_; }

 private:
  friend T;
  friend LinkedList<T>;

  Linked() = default;

  T* older_ = nullptr;
  Plain<T*> newer_ = nullptr;
};

template <typename T>
class LinkedList {
 public:
  bool empty() const noexcept { return oldest_ == nullptr; }
  T* oldest() const noexcept { return oldest_; }
  T* newest() const noexcept { return newest_; }

  void push(T& member) noexcept {
    T* const older = std::exchange(newest_, &member);
    member.older_ = older;
    member.newer_ = nullptr;
    older != nullptr ? void(older->newer_ = &member) : void(oldest_ = &member);
  }

  void remove(T& member) noexcept {
    T* const older = member.older_;
    T* const newer = member.newer_;
    older != nullptr ? void(older->newer_ = newer) : void(oldest_ = newer);
    (newer != nullptr ? newer->older_ : newest_) = older;
  }

  // Null if it is empty.
  T* take_oldest() noexcept {
    T* const member = oldest_;
    if (member != nullptr) remove(*member);
    return member;
  }

 private:
  T* oldest_ = nullptr;
  T* newest_ = nullptr;
};

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_LINKED_LIST_H_
