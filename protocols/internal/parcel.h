// A message of any type, as it waits in a session's queue.

#ifndef PARLEY_PROTOCOLS_INTERNAL_PARCEL_H_
#define PARLEY_PROTOCOLS_INTERNAL_PARCEL_H_

#include <cstddef>
#include <memory>
#include <new>
#include <type_traits>
#include <typeinfo>
#include <utility>

#include "parley/queues/message.h"

namespace parley::internal {

// The argument of a send, on its way to becoming a T in a Parcel.
template <typename T, typename U>
struct Packing {
  U&& argument;
};

// Built in its slot and never moved. A value that does not fit goes on the heap.
class Parcel {
 public:
  template <typename T, typename U>
  Parcel(Packing<T, U> packing) : contents_(&kContents<T>) {
    if constexpr (kInline<T>) {
      std::construct_at(reinterpret_cast<T*>(bytes_), std::forward<U>(packing.argument));
    } else {
      std::construct_at(reinterpret_cast<T**>(bytes_), new T(std::forward<U>(packing.argument)));
    }
  }

  Parcel(const Parcel&) = delete;
  Parcel& operator=(const Parcel&) = delete;

  ~Parcel() {
    if (contents_->destroy != nullptr) contents_->destroy(*this);
  }

  const std::type_info& type() const noexcept { return *contents_->type; }

  template <typename T>
  T& get() noexcept {
    if constexpr (kInline<T>) {
      return *std::launder(reinterpret_cast<T*>(bytes_));
    } else {
      return **std::launder(reinterpret_cast<T**>(bytes_));
    }
  }

  void mark_dropped() noexcept { contents_->mark_dropped(*this); }

 private:
  static constexpr std::size_t kSize = 48;

  template <typename T>
  static constexpr bool kInline = sizeof(T) <= kSize && alignof(T) <= alignof(void*);

  struct Contents {
    const std::type_info* type;
    void (*destroy)(Parcel&) noexcept;
    void (*mark_dropped)(Parcel&) noexcept;
  };

  template <typename T>
  static void destroy(Parcel& parcel) noexcept {
    if constexpr (kInline<T>) {
      std::destroy_at(std::addressof(parcel.get<T>()));
    } else {
      delete std::addressof(parcel.get<T>());
    }
  }

  template <typename T>
  static void mark_as_dropped(Parcel& parcel) noexcept {
    Fate<T>::dropped(parcel.get<T>());
  }

  template <typename T>
  static constexpr Contents kContents = {
      &typeid(T), kInline<T>&& std::is_trivially_destructible_v<T> ? nullptr : &destroy<T>,
      &mark_as_dropped<T>};

  const Contents* contents_;
  alignas(void*) std::byte bytes_[kSize];
};

template <>
struct Fate<Parcel> {
  static void dropped(Parcel& parcel) noexcept { parcel.mark_dropped(); }
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_PARCEL_H_
