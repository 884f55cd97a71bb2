// A Ref to any type, which links persistent structures. It frees a chain of any length on a bounded
// stack, even one that runs through the user's values.

#ifndef PARLEY_PERSISTENT_INTERNAL_SHARED_H_
#define PARLEY_PERSISTENT_INTERNAL_SHARED_H_

#include <memory>
#include <utility>

#include "parley/base/internal/deferred.h"
#include "parley/memory/internal/ref.h"

namespace parley::internal {

// T may be incomplete where a Shared<T> is declared.
template <typename T>
class Shared {
 public:
  // Allocates before it touches the arguments.
  template <typename... Args>
  static Shared make(Args&&... args) {
    Shared made;
    made.box_ = Ref<Box, CleanUp>(new Box(std::in_place, std::forward<Args>(args)...));
    return made;
  }

  explicit operator bool() const noexcept { return static_cast<bool>(box_); }
  T* get() const noexcept { return box_ ? std::addressof(box_->value) : nullptr; }
  T& operator*() const noexcept { return box_->value; }
  T* operator->() const noexcept { return std::addressof(box_->value); }
  bool operator==(const Shared& other) const noexcept { return box_.get() == other.box_.get(); }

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

  struct CleanUp {
    void operator()(Box* box) const noexcept { run_cleanup(*box); }
  };

  Ref<Box, CleanUp> box_;
};

}  // namespace parley::internal

#endif  // PARLEY_PERSISTENT_INTERNAL_SHARED_H_
