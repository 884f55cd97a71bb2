// The counted pointer that links persistent structures. Unlike Arc, it frees a chain of any length
// on a bounded stack, even one that runs through the user's values.

#ifndef PARLEY_PERSISTENT_INTERNAL_SHARED_H_
#define PARLEY_PERSISTENT_INTERNAL_SHARED_H_

#include <memory>
#include <utility>

#include "parley/base/internal/deferred.h"
#include "parley/memory/internal/ref_count.h"

namespace parley::internal {

// T may be incomplete where a Shared<T> is declared.
template <typename T>
class Shared {
 public:
  // Allocates before it touches the arguments.
  template <typename... Args>
  static Shared make(Args&&... args) {
    Shared made;
    made.box_ = new Box(std::in_place, std::forward<Args>(args)...);
    return made;
  }

  Shared() = default;
  Shared(const Shared& other) noexcept : box_(other.box_) {
    if (box_ != nullptr) box_->references.add();
  }
  Shared(Shared&& other) noexcept : box_(std::exchange(other.box_, nullptr)) {}
  Shared& operator=(Shared other) noexcept {
    std::swap(box_, other.box_);
    return *this;
  }
  ~Shared() {
    if (box_ != nullptr && box_->references.drop()) run_cleanup(*box_);
  }

  explicit operator bool() const noexcept { return box_ != nullptr; }
  T* get() const noexcept { return box_ != nullptr ? std::addressof(box_->value) : nullptr; }
  T& operator*() const noexcept { return box_->value; }
  T* operator->() const noexcept { return std::addressof(box_->value); }
  bool operator==(const Shared&) const = default;

  bool is_sole() const noexcept { return box_->references.is_sole(); }

 private:
  struct Box : DeferredJob {
    template <typename... Args>
    explicit Box(std::in_place_t /*tag*/, Args&&... args)
        : DeferredJob{&destroy}, value(std::forward<Args>(args)...) {}

    static void destroy(DeferredJob& job) noexcept { delete static_cast<Box*>(&job); }

    RefCount references;
    T value;
  };

  Box* box_ = nullptr;
};

}  // namespace parley::internal

#endif  // PARLEY_PERSISTENT_INTERNAL_SHARED_H_
