// Chase and Lev's deque, with the orderings of Lê, Pop, Cohen and Zappa Nardelli.
//
// Values lie at the indices [top, bottom) of a ring. The owner pushes and pops at the bottom. A
// thief reads the top value and then claims it by raising `top`; the owner does the same for the
// last one. A thief may read a cell that is being overwritten, so cells are atomic words: a small
// trivial value itself, or else a pointer, which only the winner follows. The owner moves the
// values to another ring when this one is full, or is large and three quarters empty. It frees the
// earlier rings when it sees no thief reading a cell.
//
// A pop stores `bottom` and then loads `top`, a steal does the reverse, and each needs a fence in
// between. That fence is most of a pop's cost, so the owner drops it while thieves stay away:
//
//   mode % 4   kFenced     as above
//              kLight      the owner uses a light fence; it enters this after a long quiet run
//              kRevoking   a thief has asked for kFenced, which follows a heavy fence
//
// A thief goes on only if it reads the same kFenced before and after its fence. One that did so
// just before kLight began can still take the top value of that moment, and no other. So once `top`
// has passed that, the owner needs no compare-exchange even for the last value.

#ifndef PARLEY_QUEUES_INTERNAL_CHASE_LEV_H_
#define PARLEY_QUEUES_INTERNAL_CHASE_LEV_H_

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>

#include "parley/base/internal/exceptions.h"
#include "parley/base/internal/spin.h"
#include "parley/memory/internal/pooled.h"
#include "parley/queues/internal/slot.h"

namespace parley::internal {

using DequeCell = Atomic<std::uint64_t>;

// A value as a cell holds it.
template <typename T>
struct Packed {
  static constexpr std::size_t kSize = sizeof(T);  // NOLINT(bugprone-sizeof-expression)
  static constexpr bool kInline = kSize <= sizeof(std::uint64_t) && std::is_trivially_copyable_v<T>;

  struct Box : Pooled {
    Slot<T> slot;
  };

  static std::uint64_t pack(T& value) {
    if constexpr (kInline) {
      std::uint64_t word = 0;
      std::memcpy(&word, static_cast<const void*>(std::addressof(value)), kSize);
      return word;
    } else {
      auto* box = new Box;
      box->slot.put(std::move(value));
      return reinterpret_cast<std::uintptr_t>(box);
    }
  }

  static std::optional<T> unpack(std::uint64_t word) noexcept {
    if constexpr (kInline) {
      std::array<std::byte, kSize> bytes;
      std::memcpy(bytes.data(), &word, kSize);
      return std::optional<T>(std::in_place, std::bit_cast<T>(bytes));
    } else {
      // NOLINTNEXTLINE(performance-no-int-to-ptr)
      return std::unique_ptr<Box>(reinterpret_cast<Box*>(word))->slot.take();
    }
  }
};

template <typename T, bool Bounded>
class ChaseLev {
 public:
  using Value = T;
  static constexpr bool kBounded = Bounded;
  static constexpr bool kRefuses = Bounded;
  static constexpr bool kAnyoneSeesEmpty = true;

  // There are std::bit_ceil(capacity) cells.
  ChaseLev(std::unique_ptr<DequeCell[]> cells, std::size_t capacity)
      : own_ring_(new Ring{std::move(cells), std::bit_ceil(capacity) - 1, nullptr}),
        own_cells_(own_ring_->cells.get()),
        own_mask_(own_ring_->mask),
        capacity_(static_cast<Index>(capacity)),
        ring_(own_ring_.get()) {}

  ~ChaseLev() {
    // Relaxed: no other thread is using it.
    const Index bottom = bottom_.load(std::memory_order_relaxed);
    for (Index i = top_.load(std::memory_order_relaxed); i < bottom; ++i) take(i);
  }

  std::size_t capacity() const noexcept { return static_cast<std::size_t>(capacity_); }

  // For the owner, who reads `bottom` and the cells relaxed, having written them. Every store of
  // `bottom` is a release, which pairs with try_steal() and publishes the values below it.

  PARLEY_ALWAYS_INLINE bool try_push(T& value) {
    const Index bottom = bottom_.load(std::memory_order_relaxed);
    if (bottom - known_top_ == capacity_ && !make_room(bottom)) [[unlikely]] {
      return false;
    }
    own_cell(bottom).store(Packed<T>::pack(value), std::memory_order_relaxed);
    bottom_.store(bottom + 1, std::memory_order_release);
    return true;
  }

  PARLEY_ALWAYS_INLINE std::optional<T> try_pop() noexcept {
    const Index last = bottom_.load(std::memory_order_relaxed) - 1;
    bottom_.store(last, std::memory_order_release);
    // Pairs with the heavy fence in revoke(). Relaxed: in this mode no thief hands anything over.
    light_fence();
    if (mode_.load(std::memory_order_relaxed) == light_mode_) [[likely]] {
      const Index top = top_.load(std::memory_order_relaxed);
      if (top + sparse_ < last || (top == last && top > top_when_light_began_)) [[likely]] {
        return take(last);
      }
    }
    const Popped popped = finish_pop(last);
    return popped.won ? Packed<T>::unpack(popped.word) : std::nullopt;
  }

  // For anyone.

  std::optional<T> try_steal() noexcept {
    return try_steal_if([] { return true; });
  }

  // Gives up unless `allowed` holds. It sees whatever preceded the push of the value.
  template <typename Allowed>
  std::optional<T> try_steal_if(Allowed allowed) noexcept {
    for (Backoff backoff;;) {
      // Acquire pairs with revoke(). The fence orders the other loads, and pairs with win().
      const std::uint64_t mode = mode_.load(std::memory_order_acquire);
      Index top = top_.load(std::memory_order_relaxed);
      fence_between_loads();
      if (top >= bottom_.load(std::memory_order_acquire) || !allowed()) return std::nullopt;
      if (mode % kModes != kFenced) {
        revoke(mode);
      } else if (mode_.load(std::memory_order_relaxed) == mode) {
        const std::uint64_t word = read_as_thief(top);
        // Release pairs with sees_room(): the cell has been read.
        if (top_.compare_exchange_strong(top, top + 1, std::memory_order_release)) {
          return Packed<T>::unpack(word);
        }
        backoff.pause();
      }
    }
  }

  // Acquire keeps the loads in order. A pop of the last value raises both ends, so an old `top`
  // beside a new `bottom` means nothing.
  bool empty() const noexcept {
    for (;;) {
      const Index top = top_.load(std::memory_order_acquire);
      if (top >= bottom_.load(std::memory_order_acquire)) return true;
      if (top == top_.load(std::memory_order_relaxed)) return false;
    }
  }

 private:
  using Index = std::int64_t;

  static constexpr std::uint64_t kModes = 4;
  static constexpr std::uint64_t kFenced = 0;
  static constexpr std::uint64_t kLight = 1;
  static constexpr std::uint64_t kRevoking = 2;

  // The fences of so many pops cost several times as much as one heavy fence.
  static constexpr unsigned kQuietPops = kModel ? 1 : 8192;

  // A ring of this size is not worth shrinking.
  static constexpr Index kSmall = kModel ? 1 : 4096;

  struct Ring {
    DequeCell& at(Index index) const noexcept {
      return cells[static_cast<std::size_t>(index) & mask];
    }

    std::unique_ptr<DequeCell[]> cells;
    std::size_t mask;
    std::unique_ptr<Ring> earlier;
  };

  DequeCell& own_cell(Index index) noexcept {
    return own_cells_[static_cast<std::size_t>(index) & own_mask_];
  }
  PARLEY_ALWAYS_INLINE std::optional<T> take(Index index) noexcept {
    return Packed<T>::unpack(own_cell(index).load(std::memory_order_relaxed));
  }

  bool sees_room(Index bottom) noexcept {
    // Acquire pairs with try_steal(), so that no thief still reads a cell that it has won.
    known_top_ = top_.load(std::memory_order_acquire);
    return bottom - known_top_ < capacity_;
  }

  std::uint64_t read_as_thief(Index index) noexcept {
    if constexpr (!Bounded) {
      readers_.fetch_add(1, std::memory_order_relaxed);
      fence_after_update();  // Pairs with free_earlier_rings().
    }
    // Acquire pairs with move_to_ring(), and release with free_earlier_rings().
    const Ring* ring = ring_.load(std::memory_order_acquire);
    const std::uint64_t word = ring->at(index).load(std::memory_order_relaxed);
    if constexpr (!Bounded) readers_.fetch_sub(1, std::memory_order_release);
    return word;
  }

  PARLEY_NOINLINE bool make_room(Index bottom) {
    if constexpr (Bounded) {
      if (sees_room(bottom)) return true;
      full_fence();  // Pairs with try_steal(), so that it is not found full and empty at once.
      return sees_room(bottom);
    }
    if (!sees_room(bottom)) move_to_ring(2 * capacity(), bottom);
    tidy(bottom);
    return true;
  }

  void move_to_ring(std::size_t size, Index bottom) {
    std::unique_ptr<Ring> ring(new Ring{std::make_unique<DequeCell[]>(size), size - 1, nullptr});
    for (Index i = known_top_; i < bottom; ++i) {
      ring->at(i).store(own_cell(i).load(std::memory_order_relaxed), std::memory_order_relaxed);
    }
    ring->earlier = std::move(own_ring_);
    own_ring_ = std::move(ring);
    own_cells_ = own_ring_->cells.get();
    own_mask_ = own_ring_->mask;
    capacity_ = static_cast<Index>(size);
    sparse_ = capacity_ > kSmall ? capacity_ / 4 : 0;
    ring_.store(own_ring_.get(), std::memory_order_release);
  }

  // Leaves room for a push.
  void tidy(Index bottom) noexcept {
    if (capacity_ > kSmall && sees_room(bottom) && bottom - known_top_ <= sparse_) {
      const auto cells = static_cast<std::size_t>((std::max)(2 * (bottom - known_top_), kSmall));
      if (!attempt([&] { move_to_ring(std::bit_ceil(cells), bottom); })) sparse_ /= 2;
    }
    if (own_ring_->earlier != nullptr) free_earlier_rings();
  }

  void free_earlier_rings() noexcept {
    full_fence();  // A thief that is not counted yet will find the new ring.
    if (readers_.load(std::memory_order_acquire) == 0) own_ring_->earlier.reset();
  }

  // Not an optional, which g++ returns through memory, and stalls on.
  struct Popped {
    std::uint64_t word;
    bool won;
  };

  // The rest of a pop, once `bottom` has been lowered to `last`.
  PARLEY_NOINLINE Popped finish_pop(Index last) noexcept {
    // Relaxed: `top` only rises, so it may say early that there is nothing.
    const Index top = top_.load(std::memory_order_relaxed);
    const bool won = win(top, last);
    const std::uint64_t word = won ? own_cell(last).load(std::memory_order_relaxed) : 0;
    if (!Bounded && (last - top <= sparse_ || own_ring_->earlier != nullptr)) {
      tidy(bottom_.load(std::memory_order_relaxed));
    }
    return {word, won};
  }

  bool win(Index top, Index last) noexcept {
    if (top <= last) {
      full_fence();  // Pairs with try_steal().
      top = top_.load(std::memory_order_relaxed);
      consider_light_mode(top);
    }
    if (top < last) return true;
    const bool won =
        top == last && top_.compare_exchange_strong(top, top + 1, std::memory_order_relaxed);
    if (won) ++top_without_thieves_;
    bottom_.store(last + 1, std::memory_order_release);
    return won;
  }

  void consider_light_mode(Index top) noexcept {
    if (std::exchange(top_without_thieves_, top) != top) quiet_pops_ = 0;
    if (++quiet_pops_ < kQuietPops) return;
    quiet_pops_ = 0;
    // Relaxed: only the owner leaves kFenced, and the fence pairs with the one in try_steal().
    const std::uint64_t mode = mode_.load(std::memory_order_relaxed);
    if (mode % kModes != kFenced || !has_heavy_fence()) return;
    light_mode_ = mode + kLight;
    mode_.store(light_mode_, std::memory_order_relaxed);
    full_fence();
    top_when_light_began_ = top_.load(std::memory_order_relaxed);
  }

  // Any number of thieves may do this at once, so none waits for another.
  PARLEY_NOINLINE void revoke(std::uint64_t mode) noexcept {
    const std::uint64_t fenced = mode - mode % kModes;
    std::uint64_t seen = fenced + kLight;
    mode_.compare_exchange_strong(seen, fenced + kRevoking, std::memory_order_relaxed);
    heavy_fence();
    // Release passes on to other thieves what the fence has shown.
    seen = fenced + kRevoking;
    mode_.compare_exchange_strong(seen, fenced + kModes, std::memory_order_release);
  }

  // The owner's alone.
  std::unique_ptr<Ring> own_ring_;
  DequeCell* own_cells_;
  std::size_t own_mask_;
  Index capacity_;
  Index sparse_ = 0;  // With so few values, a large ring is given up.
  Index known_top_ = 0;
  std::uint64_t light_mode_ = kRevoking + 1;  // No mode, until the first time.
  Index top_when_light_began_ = 0;
  Index top_without_thieves_ = 0;
  unsigned quiet_pops_ = 0;

  // Apart, so that a push does not take the line that a thief is about to update.
  alignas(kCacheLine) Atomic<Index> bottom_{0};
  alignas(kCacheLine) Atomic<Index> top_{0};
  Atomic<std::uint64_t> mode_{kFenced};

  // The thieves' line.
  alignas(kCacheLine) Atomic<Ring*> ring_;
  Atomic<std::size_t> readers_{0};
};

}  // namespace parley::internal

#endif  // PARLEY_QUEUES_INTERNAL_CHASE_LEV_H_
