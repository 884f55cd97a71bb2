// Who owns what. Everything in a protocol is a Part, and every reference to one is a Hold.
//
// Parts are immutable and point only at older ones, so counting references frees them. The one
// exception is the variable of a rec(), which points at the loop's body without owning it. The
// loop's Scope owns the body, for as long as it is pinned. One rule decides who pins it:
//
//   A Hold pins the finished loops that its part was written inside.
//
// A Hold made while the body is being written may end up inside the loop, in a node or captured by
// a continuation. The loop is not finished then, so there is no cycle. Later nothing can get
// inside, and every copy pins. So what a continuation returns keeps alive the loops that it can get
// back to, and a session may let go of everything else.

#ifndef PARLEY_PROTOCOLS_INTERNAL_PART_H_
#define PARLEY_PROTOCOLS_INTERNAL_PART_H_

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <new>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/internal/deferred.h"
#include "parley/protocols/internal/arena.h"

namespace parley::internal {

struct Scope;

// A DeferredJob, so that destroying a long chain does not overflow the stack.
struct Part : DeferredJob {
  Part() noexcept : DeferredJob{nullptr} {}
  Part(const Part&) = delete;
  Part& operator=(const Part&) = delete;

  // For a part that may lead to the variable of a loop that is being written.
  void enter_open_scope() noexcept {
    if (per_thread<StackState>().recursion != nullptr) [[unlikely]] {
      enter_scope();
    }
  }

  // Acquire pairs with release(): the caller may go on to change or destroy the part.
  bool unique() const noexcept { return references.load(std::memory_order_acquire) == 1; }

  Atomic<std::uint64_t> references{1};
  Scope* scope = nullptr;  // The innermost loop that it was written inside. It owns a reference.

  // Whether it was made outside any session, so that several may be copying it.
  const bool shared = Arena::current() == nullptr;

  // Whether any number of its kind may each own the next, so that it is destroyed as a job.
  bool chains = false;

 private:
  void enter_scope() noexcept;
};

// A loop. recursion.cc derives from it, and gives `pins` the job of letting go of the body.
struct Scope : Part {
  struct Pins : Part {
    Scope* of = nullptr;
  };

  Scope() noexcept { chains = true; }

  Pins pins;  // Once at zero, they stay there.
  Atomic<bool> finished{false};
  std::uint8_t traits = 0;  // Of the bodies; see Node.
};

void release(Part& part) noexcept;
void drop_references(Part& part, std::uint64_t count) noexcept;  // Past any arena.

// A Hold without its type.
class Grip {
 public:
  Grip() = default;
  Grip(const Grip& other) noexcept : part_(other.part_) {
    if (part_ != nullptr) take();
  }
  Grip(Grip&& other) noexcept : part_(std::exchange(other.part_, nullptr)), pins_(other.pins_) {}
  Grip& operator=(const Grip& other) noexcept { return *this = Grip(other); }
  PARLEY_ALWAYS_INLINE Grip& operator=(Grip&& other) noexcept {
    Part* const part = std::exchange(other.part_, nullptr);
    const std::size_t old_pins = std::exchange(pins_, other.pins_);
    if (Part* old = std::exchange(part_, part)) let_go(*old, old_pins);
    return *this;
  }
  PARLEY_ALWAYS_INLINE ~Grip() {
    if (part_ != nullptr) let_go(*part_, pins_);
  }

  explicit operator bool() const noexcept { return part_ != nullptr; }

  // Pins what a copy would. For a Hold that has been moved to where it will stay.
  void renew() noexcept {
    if (part_ != nullptr && part_->scope != nullptr) pin();
  }

 protected:
  void take() noexcept;

  Part* part_ = nullptr;

 private:
  void pin() noexcept;
  static void let_go(Part& part, std::size_t pins) noexcept;

  std::size_t pins_ = 0;  // How many scopes, from the innermost.
};

template <typename T>
class Hold : public Grip {
 public:
  Hold() = default;
  template <typename U>
    requires(!std::same_as<T, U> && std::convertible_to<U*, T*>)
  Hold(Hold<U> other) noexcept : Grip(std::move(other)) {}

  // Takes over the reference that a new part starts with.
  static Hold adopt(T& part) noexcept {
    Hold hold;
    hold.part_ = const_cast<Part*>(static_cast<const Part*>(&part));
    return hold;
  }

  // Another reference to a part that something else keeps alive.
  static Hold share(T& part) noexcept {
    Hold hold = adopt(part);
    hold.take();
    return hold;
  }

  // Leaves the reference to the caller. The part must be in no loop.
  T* give_up() && noexcept { return static_cast<T*>(std::exchange(part_, nullptr)); }

  T* get() const noexcept { return static_cast<T*>(part_); }
  T& operator*() const noexcept { return *get(); }
  T* operator->() const noexcept { return get(); }
};

template <typename T>
struct PartMemory {
  static constexpr bool kOverAligned = alignof(T) > __STDCPP_DEFAULT_NEW_ALIGNMENT__;

  static void* allocate() {
    if constexpr (kOverAligned) return ::operator new(sizeof(T), std::align_val_t{alignof(T)});
    return Arena::allocate(sizeof(T));
  }
  static void free(void* block) noexcept {
    if constexpr (kOverAligned) return ::operator delete(block, std::align_val_t{alignof(T)});
    Arena::free(block, sizeof(T));
  }
  static void destroy(DeferredJob& job) noexcept {
    T* part = static_cast<T*>(&job);
    Scope* scope = part->scope;
    part->~T();
    free(part);
    if (scope != nullptr) release(*scope);
  }
};

template <typename T, typename... Arguments>
PARLEY_ALWAYS_INLINE inline Hold<T> make_part(Arguments&&... arguments) {
  void* block = PartMemory<T>::allocate();
  absl::Cleanup if_it_throws = [block] { PartMemory<T>::free(block); };
  T* part = new (block) T(std::forward<Arguments>(arguments)...);
  std::move(if_it_throws).Cancel();
  part->run = PartMemory<T>::destroy;
  return Hold<T>::adopt(*part);
}

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_PART_H_
