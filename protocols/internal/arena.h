// What lets a session build a piece of protocol at every step without calling the allocator, and
// without touching a reference count that other threads use.
//
// It keeps the blocks of the parts that die while it is in use, and a stock of references to the
// shared parts that are copied. Every block is an ordinary allocation and every reference is a real
// one, so a part may leave the session, or outlive it, with no further care.

#ifndef PARLEY_PROTOCOLS_INTERNAL_ARENA_H_
#define PARLEY_PROTOCOLS_INTERNAL_ARENA_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <new>
#include <utility>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/stack_state.h"

namespace parley::internal {

struct Part;

class Arena {
 public:
  // Makes an arena, or none, the current one.
  class Use {
   public:
    explicit Use(Arena* arena) noexcept
        : outer_(std::exchange(per_thread<StackState>().arena, arena)) {}
    Use(const Use&) = delete;
    Use& operator=(const Use&) = delete;
    ~Use() { per_thread<StackState>().arena = outer_; }

   private:
    void* outer_;
  };

  Arena() = default;
  Arena(const Arena&) = delete;
  Arena& operator=(const Arena&) = delete;
  ~Arena();

  static Arena* current() noexcept { return static_cast<Arena*>(per_thread<StackState>().arena); }

  // A block may be freed under any arena, or under none.
  PARLEY_ALWAYS_INLINE static void* allocate(std::size_t bytes) {
    const std::size_t size = size_class(bytes);
    Arena* arena = current();
    if (size >= kSizes || arena == nullptr || arena->free_[size] == nullptr) {
      return ::operator new((size + 1) * kGrain);
    }
    ++arena->room_;
    return std::exchange(arena->free_[size], arena->free_[size]->next);
  }
  PARLEY_ALWAYS_INLINE static void free(void* block, std::size_t bytes) noexcept {
    const std::size_t size = size_class(bytes);
    Arena* arena = current();
    if (size >= kSizes || arena == nullptr || arena->room_ == 0) return ::operator delete(block);
    --arena->room_;
    arena->free_[size] = new (block) FreeBlock{arena->free_[size]};
  }

  // These move one reference out of the stock or into it. False if `part` is not in stock.
  bool take(Part& part) noexcept;
  bool put(Part& part) noexcept;

  // The caller has a reference to `part`, and keeps it.
  void stock(Part& part) noexcept;

 private:
  static constexpr std::size_t kGrain = 64;
  static constexpr std::size_t kSizes = 16;
  static constexpr std::size_t kMostBlocks = 256;
  static constexpr std::size_t kShelves = 8;

  struct FreeBlock {
    FreeBlock* next;
  };

  // It always keeps one reference, so the pointer stays valid.
  struct Shelf {
    Part* part = nullptr;
    std::uint64_t references = 0;
  };

  static constexpr std::size_t size_class(std::size_t bytes) noexcept {
    return bytes == 0 ? 0 : (bytes - 1) / kGrain;
  }
  Shelf* find(const Part& part) noexcept;

  std::array<FreeBlock*, kSizes> free_ = {};
  std::size_t room_ = kMostBlocks;
  std::array<Shelf, kShelves> shelves_ = {};
  std::size_t stocked_ = 0;
};

// For the strings and lists inside parts.
template <typename T>
struct ArenaAllocator {
  using value_type = T;

  ArenaAllocator() = default;
  template <typename U>
  ArenaAllocator(const ArenaAllocator<U>& /*other*/) noexcept {}

  // NOLINTBEGIN(bugprone-sizeof-expression): T may be a pointer.
  T* allocate(std::size_t count) { return static_cast<T*>(Arena::allocate(count * sizeof(T))); }
  void deallocate(T* block, std::size_t count) noexcept { Arena::free(block, count * sizeof(T)); }
  // NOLINTEND(bugprone-sizeof-expression)

  friend bool operator==(const ArenaAllocator&, const ArenaAllocator&) = default;
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_ARENA_H_
