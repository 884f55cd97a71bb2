// The values that one end has given to a protocol's variables. A variable that it has not touched
// has no slot, and reads as its initial value.
//
// A step stages its new values and then commits them, so they all see the old ones, and a throw
// changes nothing.

#ifndef PARLEY_PROTOCOLS_INTERNAL_VARIABLES_H_
#define PARLEY_PROTOCOLS_INTERNAL_VARIABLES_H_

#include <array>
#include <concepts>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "parley/protocols/internal/manifest.h"
#include "parley/protocols/internal/part.h"
#include "parley/protocols/internal/text.h"

namespace parley::internal {

// A variable without its type. A value that fits a Word is kept in one, and otherwise the Word
// points at a box.
struct Declaration : Part {
  struct Boxing {
    Word (*copy)(Word box);
    void (*destroy)(Word box) noexcept;
    bool (*same)(Word a, Word b);  // May be false for equal values.
  };

  Text name;
  const std::type_info* type = nullptr;
  const Boxing* boxing = nullptr;
  void (*show)(std::string& out, Word value) = nullptr;
  Word initial = 0;
};

template <typename T>
struct Declared final : Declaration {
  Declared(std::string_view called, T first) : first_value(std::move(first)) {
    name = called;
    type = &typeid(T);
    show = [](std::string& out, [[maybe_unused]] Word value) {
      if constexpr (kShown<T>) return internal::show<T>(out, open(value));
      out += "…";
    };
    if constexpr (FitsWord<T>) {
      initial = to_word(first_value);
    } else {
      static constexpr Boxing kBoxing = {copy, destroy, same};
      boxing = &kBoxing;
      initial = to_word(std::addressof(first_value));
    }
  }

  [[gnu::always_inline]] static decltype(auto) open(Word value) noexcept {
    if constexpr (FitsWord<T>) {
      return from_word<T>(value);
    } else {
      return *from_word<const T*>(value);
    }
  }

  // An empty box is zero.
  [[gnu::always_inline]] static void fill(Word& place, T&& value) {
    if constexpr (FitsWord<T>) {
      place = to_word(value);
    } else if (place == 0) {
      place = to_word(new T(std::move(value)));
    } else {
      *from_word<T*>(place) = std::move(value);
    }
  }

  static Word copy(Word box) { return to_word(new T(open(box))); }
  static void destroy(Word box) noexcept { delete from_word<T*>(box); }
  static bool same(Word a, Word b) {
    if constexpr (std::same_as<T, std::string>) {
      return open(a) == open(b);
    } else {
      return std::is_trivially_copyable_v<T> &&
             std::memcmp(from_word<const void*>(a), from_word<const void*>(b), sizeof(T)) == 0;
    }
  }

  T first_value;
};

class Variables {
 public:
  struct Slot {
    Slot() = default;
    Slot(const Declaration& of, Word value);
    Slot(const Slot& other) {
      if (other.variable) *this = Slot(*other.variable, other.now);
    }
    Slot(Slot&& other) noexcept = default;
    Slot& operator=(Slot&& other) noexcept {
      std::swap(variable, other.variable);
      std::swap(now, other.now);
      std::swap(staged, other.staged);
      return *this;
    }
    Slot& operator=(const Slot& other) { return *this = Slot(other); }
    ~Slot() {
      if (variable && variable->boxing != nullptr) destroy_boxes();
    }
    void destroy_boxes() const noexcept;

    Hold<const Declaration> variable;  // Empty if the slot is.
    Word now = 0;
    Word staged = 0;
    Slot* also = nullptr;  // The next that the same step has staged.
  };

  [[gnu::always_inline]] Word read(const Declaration& variable) const noexcept {
    const Slot* slot = find(variable);
    return slot != nullptr ? slot->now : variable.initial;
  }

  // Valid until another is added.
  [[gnu::always_inline]] Slot& slot(const Declaration& variable) {
    const Slot* slot = find(variable);
    return slot != nullptr ? const_cast<Slot&>(*slot) : add(variable);
  }

  [[gnu::always_inline]] static void commit(Slot* first) noexcept {
    for (Slot* slot = first; slot != nullptr; slot = slot->also) std::swap(slot->now, slot->staged);
  }

  std::vector<const Slot*> slots() const;

  // True only if every variable is sure to read the same.
  bool same_as(const Variables& other) const;

 private:
  [[gnu::always_inline]] const Slot* find(const Declaration& variable) const noexcept {
    for (const Slot& slot : near_) {
      if (slot.variable.get() == &variable) [[likely]] {
        return &slot;
      }
    }
    return far_.empty() ? nullptr : search(variable);
  }
  const Slot* search(const Declaration& variable) const noexcept;
  Slot& add(const Declaration& variable);

  std::array<Slot, 2> near_;
  std::vector<Slot, ArenaAllocator<Slot>> far_;  // By the variable's address.
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_VARIABLES_H_
