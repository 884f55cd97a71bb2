// Safe reclamation for lock-free structures, with the interface of C++26's <hazard_pointer>.
//
//   struct Config : parley::HazardObject<Config> { int limit; };
//   std::atomic<Config*> current;
//
//   parley::HazardPointer hazard = parley::make_hazard_pointer();   // a reader
//   int limit = hazard.protect(current)->limit;
//
//   current.exchange(new Config{{}, 5})->retire();                  // a writer
//
// There is nothing to set up, and any number of threads may come and go.
//
// Progress: lock-free, given a lock-free allocator. Protecting costs a store and a load; the fence
// is paid for by one membarrier(2) for each batch of retired objects.
// Memory: with H hazard pointers now, counting up to 16 that each thread keeps for reuse, a thread
// holds fewer than 2,048 + 3H retired objects, however long a reader stalls. While it goes on
// retiring, an unprotected one waits about two milliseconds at most. A thread that exits passes on
// those that are still protected. What the exiting process can reclaim, it does.

#ifndef PARLEY_MEMORY_HAZARD_POINTER_H_
#define PARLEY_MEMORY_HAZARD_POINTER_H_

#include <concepts>
#include <cstddef>
#include <memory>
#include <utility>

#include "parley/base/internal/atomics.h"
#include "parley/memory/internal/hazard_slots.h"
#include "parley/memory/internal/retired.h"

namespace parley {

// T derives from this, publicly and once.
template <typename T, typename Deleter = std::default_delete<T>>
class HazardObject : public internal::RetirableObject {
 public:
  // NOLINTBEGIN(bugprone-crtp-constructor-accessibility): T may be an aggregate.
  HazardObject() = default;
  HazardObject(const HazardObject& /*other*/) noexcept : internal::RetirableObject() {}
  // NOLINTEND(bugprone-crtp-constructor-accessibility)
  HazardObject& operator=(const HazardObject& /*other*/) noexcept { return *this; }

  // The object must be out of reach of new readers. Once no hazard pointer protects it, the deleter
  // runs in a retire() or reclaim_retired(), which may be this call, or as a thread or the process
  // exits. It may block and may call Parley, but must not throw.
  void retire(Deleter deleter = Deleter()) noexcept {
    deleter_ = std::move(deleter);
    internal::retire_object(*this, sizeof(T), [](internal::Retirable* object) noexcept {
      auto* self = static_cast<HazardObject*>(object);
      Deleter destroy = std::move(self->deleter_);
      destroy(static_cast<T*>(self));
    });
  }

 private:
  PARLEY_NO_UNIQUE_ADDRESS Deleter deleter_ = {};
};

template <typename T>
concept HazardProtectable = std::derived_from<T, internal::Retirable>;

// Protects one object at a time. Move-only, and used by one thread at a time.
class HazardPointer {
 public:
  // An empty one, which can protect nothing. See make_hazard_pointer().
  HazardPointer() = default;

  HazardPointer(HazardPointer&& other) noexcept : slot_(std::exchange(other.slot_, nullptr)) {}
  HazardPointer& operator=(HazardPointer&& other) noexcept {
    HazardPointer(std::move(other)).swap(*this);
    return *this;
  }

  PARLEY_ALWAYS_INLINE ~HazardPointer() {
    if (slot_ != nullptr) internal::release_slot(slot_);
  }

  [[nodiscard]] bool empty() const noexcept { return slot_ == nullptr; }

  // The current value of `source`, which stays valid until the protection is reset.
  template <HazardProtectable T>
  PARLEY_ALWAYS_INLINE T* protect(const internal::Atomic<T*>& source) noexcept {
    // Relaxed: a guess, which try_protect() confirms.
    T* object = source.load(std::memory_order_relaxed);
    while (!try_protect(object, source)) continue;
    return object;
  }

  // Protects `object` if `source` still holds it. Otherwise protects nothing, sets `object` to the
  // new value and returns false.
  template <HazardProtectable T>
  PARLEY_ALWAYS_INLINE bool try_protect(T*& object, const internal::Atomic<T*>& source) noexcept {
    T* const guess = object;
    reset_protection(guess);
    // Acquire pairs with the store that published the object.
    object = source.load(std::memory_order_acquire);
    if (object == guess) [[likely]] {
      return true;
    }
    reset_protection();
    return false;
  }

  // Protects `object`, provided that the caller then sees that it has not been retired yet.
  template <HazardProtectable T>
  PARLEY_ALWAYS_INLINE void reset_protection(const T* object) noexcept {
    internal::publish(slot(), object);
  }

  void reset_protection(std::nullptr_t /*nothing*/ = nullptr) noexcept { internal::clear(slot()); }

  void swap(HazardPointer& other) noexcept { std::swap(slot_, other.slot_); }
  friend void swap(HazardPointer& a, HazardPointer& b) noexcept { a.swap(b); }

 private:
  friend HazardPointer make_hazard_pointer();

  PARLEY_ALWAYS_INLINE internal::HazardSlot& slot() noexcept {
    if (slot_ == nullptr) [[unlikely]] {
      internal::die("this HazardPointer is empty; get one from make_hazard_pointer()");
    }
    return *slot_;
  }

  internal::HazardSlot* slot_ = nullptr;
};

// Cheap enough to call for every operation. Allocates only when a thread needs more than it has
// had.
[[nodiscard]] PARLEY_ALWAYS_INLINE inline HazardPointer make_hazard_pointer() {
  HazardPointer hazard;
  hazard.slot_ = internal::acquire_slot();
  return hazard;
}

// Reclaims now whatever is unprotected and was retired by this thread or by one that has exited,
// and the erased entries of every map. It does not wait for what another thread is reclaiming.
void reclaim_retired() noexcept;

}  // namespace parley

#endif  // PARLEY_MEMORY_HAZARD_POINTER_H_
