// The counted pointer, to an object that has a RefCount named `references`. Unlike std::shared_ptr,
// it counts through the atomics seam. The last one passes the object to `Dispose`.

#ifndef PARLEY_MEMORY_INTERNAL_REF_H_
#define PARLEY_MEMORY_INTERNAL_REF_H_

#include <memory>
#include <utility>

#include "parley/memory/internal/ref_count.h"

namespace parley::internal {

template <typename T, typename Dispose = std::default_delete<T>>
class Ref {
 public:
  Ref() = default;

  // Takes over the reference that a new object starts with.
  explicit Ref(T* object) noexcept : object_(object) {}

  Ref(const Ref& other) noexcept : object_(other.object_) {
    if (object_ != nullptr) object_->references.add();
  }
  Ref(Ref&& other) noexcept : object_(std::exchange(other.object_, nullptr)) {}
  Ref& operator=(Ref other) noexcept {
    std::swap(object_, other.object_);
    return *this;
  }
  ~Ref() {
    if (object_ != nullptr && object_->references.drop()) Dispose()(object_);
  }

  explicit operator bool() const noexcept { return object_ != nullptr; }
  T* get() const noexcept { return object_; }
  T* release() noexcept { return std::exchange(object_, nullptr); }
  T* operator->() const noexcept { return object_; }
  T& operator*() const noexcept { return *object_; }

 private:
  T* object_ = nullptr;
};

}  // namespace parley::internal

#endif  // PARLEY_MEMORY_INTERNAL_REF_H_
