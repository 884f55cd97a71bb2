// The queues under one end of a session: two lanes in each direction.
//
// Both ends know from the protocol what comes next, so a small trivial value needs no type on the
// wire and travels as a bare word, as densely as in a plain queue. Anything else travels as a
// Parcel, which knows its type. So does everything after a continuation has run: an impure one
// could make the ends disagree, and that must be an error rather than a misread word.

#ifndef PARLEY_PROTOCOLS_INTERNAL_WIRE_H_
#define PARLEY_PROTOCOLS_INTERNAL_WIRE_H_

#include <array>
#include <bit>
#include <cstdint>
#include <cstring>
#include <memory>
#include <type_traits>
#include <utility>

#include "absl/status/status.h"
#include "parley/protocols/internal/parcel.h"
#include "parley/queues/internal/credit.h"
#include "parley/queues/internal/spsc_core.h"
#include "parley/queues/internal/spsc_slots.h"

namespace parley::internal {

using Word = std::uint64_t;

template <typename T>
concept FitsWord = sizeof(T) <= sizeof(Word) && std::is_trivially_copyable_v<T> &&
                   std::is_trivially_copy_constructible_v<T>;

// A Session keeps a copy beside its core, which takes a load off the path of every word.
struct WordLanes {
  // Returns false if the peer has gone.
  template <FitsWord T>
  [[gnu::always_inline]] bool put(const T& value) const {
    Word word = 0;
    std::memcpy(&word, std::addressof(value), sizeof(T));
    return SpscSlots<Word>::push(*out, word);
  }

  // The word at the front, and stepping over it.
  template <FitsWord T>
  [[gnu::always_inline]] T peek() const noexcept {
    std::array<std::byte, sizeof(T)> bytes;
    std::memcpy(bytes.data(), &SpscSlots<Word>::peek(*in), sizeof(T));
    return std::bit_cast<T>(bytes);
  }
  [[gnu::always_inline]] void skip() const noexcept { SpscSlots<Word>::discard(*in); }

  SpscCore* out = nullptr;
  SpscCore* in = nullptr;
};

class Wire {
 public:
  Wire() = default;
  Wire(const Wire&) = delete;
  Wire& operator=(const Wire&) = delete;
  ~Wire() { end(Ending::Kind::kDestroyed, absl::OkStatus()); }

  static constexpr std::size_t kUnbounded = 0;
  static void connect(Wire& a, Wire& b, bool may_stream, std::size_t capacity);

  // The two lanes of a direction share one bound. Null if there is none.
  Credit* credit_out() const noexcept { return credit_out_; }
  Credit* credit_in() const noexcept { return credit_in_; }

  const WordLanes& word_lanes() const noexcept { return words_; }

  // Returns false, and consumes the argument, if the peer has gone.
  template <typename T, typename U>
  bool put_parcel(U&& argument) {
    return SpscSlots<Parcel>::push(*parcels_out_, Packing<T, U>{std::forward<U>(argument)});
  }

  SpscCore& parcels() noexcept { return *parcels_in_; }

  // The parcel at the front, and stepping over it.
  Parcel& parcel() noexcept { return SpscSlots<Parcel>::peek(parcels()); }
  void skip_parcel() noexcept { SpscSlots<Parcel>::discard(parcels()); }

  // How the peer ended, or null. Set before any lane shows that it has.
  const Ending* peer_ending() const noexcept {
    return words_.out != nullptr ? words_.out->receiver_ending() : nullptr;
  }

  void end(Ending::Kind kind, const absl::Status& reason) noexcept;

 private:
  WordLanes words_;
  SpscCore* parcels_out_ = nullptr;
  SpscCore* parcels_in_ = nullptr;
  Credit* credit_out_ = nullptr;
  Credit* credit_in_ = nullptr;
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_WIRE_H_
