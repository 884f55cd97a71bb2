// Uninitialised working memory, whose allocation can fail without an exception.

#ifndef PARLEY_SORT_INTERNAL_SLOTS_H_
#define PARLEY_SORT_INTERNAL_SLOTS_H_

#include <cstddef>
#include <cstdint>
#include <new>

#include "absl/status/status.h"

namespace parley::internal::sorting {

// Returns null if there is no memory.
std::byte* allocate_slots(std::size_t bytes, std::align_val_t alignment);
void free_slots(std::byte* memory, std::size_t bytes, std::align_val_t alignment) noexcept;
absl::Status no_memory_error(std::size_t bytes);

// Room for `count` objects. It neither constructs nor destroys them.
template <typename T>
class Slots {
 public:
  explicit Slots(std::size_t count) : bytes_(count > SIZE_MAX / kSize ? SIZE_MAX : count * kSize) {
    memory_ = bytes_ <= kInside ? inside_ : allocate_slots(bytes_, kAlignment);
  }
  Slots(const Slots&) = delete;
  Slots& operator=(const Slots&) = delete;
  ~Slots() {
    if (bytes_ > kInside) free_slots(memory_, bytes_, kAlignment);
  }

  bool allocated() const { return memory_ != nullptr; }
  absl::Status error() const { return no_memory_error(bytes_); }
  T* data() const { return reinterpret_cast<T*>(memory_); }

 private:
  static constexpr std::size_t kSize = sizeof(T);  // NOLINT(bugprone-sizeof-expression)
  static constexpr std::align_val_t kAlignment{alignof(T)};
  // A tiny sort would take longer to allocate than to sort.
  static constexpr std::size_t kInside = alignof(T) <= alignof(std::max_align_t) ? 512 : 0;

  std::size_t bytes_;
  std::byte* memory_;
  alignas(std::max_align_t) std::byte inside_[kInside + 1];
};

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_SLOTS_H_
