#include "parley/memory/internal/spare_blocks.h"

#include <memory>
#include <new>
#include <utility>

// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming)
extern "C" void __asan_poison_memory_region(const volatile void*, std::size_t);
extern "C" void __asan_unpoison_memory_region(const volatile void*, std::size_t);
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming)

namespace parley::internal {

// To AddressSanitizer, the rest of its block has been freed.
struct SpareBlock {
  SpareBlock(SpareBlock* on, unsigned at) noexcept : below(on), height(at) {
    if constexpr (kHasAddressSanitizer) {
      __asan_poison_memory_region(this + 1, kBlockBytes - sizeof(SpareBlock));
    }
  }
  ~SpareBlock() {
    if constexpr (kHasAddressSanitizer) __asan_unpoison_memory_region(this, kBlockBytes);
  }

  Plain<SpareBlock*> below;
  Plain<unsigned> height;
};

struct PARLEY_SHARED Shelves {
  static constexpr unsigned kCount = kModel ? 1 : 16;
  static constexpr unsigned kHeight = kModel ? 2 : 64;

  struct alignas(kCacheLine) Shelf {
    // Acquire pairs with put().
    SpareBlock* take() noexcept { return top.exchange(nullptr, std::memory_order_acquire); }

    // What another thread has put there meanwhile is deleted.
    void put(SpareBlock* pile) noexcept {
      for (pile = top.exchange(pile, std::memory_order_acq_rel); pile != nullptr;) {
        delete_block(take_top(pile));
      }
    }

    Atomic<SpareBlock*> top{nullptr};
  };

  static void* take_top(SpareBlock*& pile) noexcept {
    SpareBlock* const block = std::exchange(pile, pile->below);
    std::destroy_at(block);
    return block;
  }

  void clear() noexcept {
    for (Shelf& shelf : shelves) shelf.put(nullptr);
  }
  void free_for_the_model() { clear(); }

  Shelf shelves[kCount];
};

struct PARLEY_SHARED LastShelf {
  unsigned number = 0;
};

void* new_block() { return ::operator new(kBlockBytes, std::align_val_t{kCacheLine}); }

void delete_block(void* block) noexcept { ::operator delete(block, std::align_val_t{kCacheLine}); }

void* take_spare_block() noexcept {
  unsigned& number = per_thread<LastShelf>().number;
  for (unsigned tries = 0; tries < Shelves::kCount; ++tries, ++number) {
    Shelves::Shelf& shelf = per_process<Shelves>().shelves[number % Shelves::kCount];
    if (shelf.top.load(std::memory_order_relaxed) == nullptr) continue;  // Only a hint.
    if (SpareBlock* pile = shelf.take()) {
      void* const block = Shelves::take_top(pile);
      if (pile != nullptr) shelf.put(pile);
      return block;
    }
  }
  return nullptr;
}

// It looks at one shelf only, since all may be full.
void keep_spare_block(void* block) noexcept {
  unsigned& number = per_thread<LastShelf>().number;
  Shelves::Shelf& shelf = per_process<Shelves>().shelves[number % Shelves::kCount];
  SpareBlock* pile = shelf.take();
  if (const unsigned height = pile != nullptr ? pile->height + 1 : 1; height <= Shelves::kHeight) {
    pile = new (block) SpareBlock(pile, height);
  } else {
    delete_block(block);
    ++number;
  }
  shelf.put(pile);
}

void delete_spare_blocks() noexcept { per_process<Shelves>().clear(); }

}  // namespace parley::internal
