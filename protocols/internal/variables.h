// The values that one end has given to a protocol's variables. A variable that it has not touched
// has no slot, and reads as its initial value.
//
// A step stages its new values and then commits them, so they all see the old ones, and a throw
// changes nothing.

#ifndef PARLEY_PROTOCOLS_INTERNAL_VARIABLES_H_
#define PARLEY_PROTOCOLS_INTERNAL_VARIABLES_H_

#include <array>
#include <concepts>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "parley/protocols/internal/manifest.h"
#include "parley/protocols/internal/part.h"
#include "parley/protocols/internal/sameness.h"
#include "parley/protocols/internal/text.h"

namespace parley::internal {

// A variable without its type. A value that fits a Word is kept in one. Otherwise the Word points
// at a Part that holds it, and that copies of a position share.
struct Declaration : Part {
  Text name;
  const std::type_info* type = nullptr;
  bool (*same_box)(Word a, Word b) = nullptr;  // Null for a word. May be false for equal values.
  void (*show)(std::string& out, Word value) = nullptr;
  Word initial = 0;
};

template <typename T>
struct Declared final : Declaration {
  struct Box final : Part {
    explicit Box(T&& from) : value(std::move(from)) {}
    T value;
  };

  Declared(std::string_view called, T first) {
    name = called;
    type = &typeid(T);
    show = [](std::string& out, [[maybe_unused]] Word value) {
      if constexpr (kShown<T>) return internal::show<T>(out, open(value));
      out += "…";
    };
    if constexpr (!FitsWord<T>) {
      same_box = [](Word a, Word b) { return internal::same_value(open(a), open(b)); };
    }
    fill(initial, std::move(first));
  }
  ~Declared() {
    if constexpr (!FitsWord<T>) release(*from_word<Part*>(initial));
  }

  PARLEY_ALWAYS_INLINE static decltype(auto) open(Word value) noexcept {
    if constexpr (FitsWord<T>) {
      return from_word<T>(value);
    } else {
      return std::as_const(static_cast<Box*>(from_word<Part*>(value))->value);
    }
  }

  // A place without a box is zero.
  PARLEY_ALWAYS_INLINE static void fill(Word& place, T&& value) {
    if constexpr (FitsWord<T>) {
      place = to_word<T>(value);
    } else if (Part* old = from_word<Part*>(place); old != nullptr && old->unique()) {
      static_cast<Box*>(old)->value = std::move(value);
    } else {
      place = to_word<Part*>(make_part<Box>(std::move(value)).give_up());
      if (old != nullptr) release(*old);
    }
  }
};

class Variables {
 public:
  struct Slot {
    Slot() = default;
    Slot(const Declaration& of, Word value) noexcept;
    Slot(const Slot& other) noexcept {
      if (other.variable) *this = Slot(*other.variable, other.now);
    }
    Slot(Slot&& other) noexcept = default;
    Slot& operator=(Slot&& other) noexcept {
      std::swap(variable, other.variable);
      std::swap(now, other.now);
      std::swap(staged, other.staged);
      return *this;
    }
    Slot& operator=(const Slot& other) noexcept { return *this = Slot(other); }
    ~Slot() {
      if (variable && variable->same_box != nullptr) destroy_boxes();
    }
    void destroy_boxes() const noexcept;

    Hold<const Declaration> variable;  // Empty if the slot is.
    Word now = 0;
    Slot* also = nullptr;  // The next that the same step has staged.
    // Not beside `now`, or compilers swap the two in one wide load, which stalls until the store
    // that staged the value has reached the cache.
    Word staged = 0;
  };

  Variables() = default;
  Variables(const Variables& other)
      : near_(other.near_), far_(other.far_ ? std::make_unique<Far>(*other.far_) : nullptr) {}
  Variables(Variables&&) noexcept = default;
  Variables& operator=(const Variables& other) { return *this = Variables(other); }
  Variables& operator=(Variables&&) noexcept = default;
  ~Variables() = default;

  PARLEY_ALWAYS_INLINE Word read(const Declaration& variable) const noexcept {
    const Slot* slot = find(variable);
    return slot != nullptr ? slot->now : variable.initial;
  }

  PARLEY_ALWAYS_INLINE Slot& slot(const Declaration& variable) {
    const Slot* slot = find(variable);
    return slot != nullptr ? const_cast<Slot&>(*slot) : add(variable);
  }

  PARLEY_ALWAYS_INLINE static void commit(Slot* first) noexcept {
    for (Slot* slot = first; slot != nullptr; slot = slot->also) std::swap(slot->now, slot->staged);
  }

  std::vector<const Slot*> slots() const;

  // True only if every variable is sure to read the same.
  bool same_as(const Variables& other) const;
  std::uint64_t hash() const noexcept;

  // Takes the value of every variable that `other` has a slot for.
  void take_from(const Variables& other);

 private:
  PARLEY_ALWAYS_INLINE const Slot* find(const Declaration& variable) const noexcept {
    for (const Slot& slot : near_) {
      if (slot.variable.get() == &variable) [[likely]] {
        return &slot;
      }
    }
    return far_ == nullptr ? nullptr : search(variable);
  }
  const Slot* search(const Declaration& variable) const noexcept;
  Slot& add(const Declaration& variable);

  template <typename Visit>
  bool all_slots(Visit visit) const;

  struct Far {
    std::map<const Declaration*, Slot, std::less<>,
             ArenaAllocator<std::pair<const Declaration* const, Slot>>>
        slots;
    std::size_t swept_size = 0;
  };

  std::array<Slot, 2> near_;
  std::unique_ptr<Far> far_;
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_VARIABLES_H_
