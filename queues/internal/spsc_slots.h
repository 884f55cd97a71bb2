// Moves values of type T into and out of the slots of an SpscCore. These are the inlined fast
// paths; spsc_core.h has the algorithm.

#ifndef PARLEY_QUEUES_INTERNAL_SPSC_SLOTS_H_
#define PARLEY_QUEUES_INTERNAL_SPSC_SLOTS_H_

#include <cstddef>
#include <iterator>
#include <memory>
#include <new>
#include <optional>
#include <type_traits>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/status/statusor.h"
#include "parley/base/internal/in_place.h"
#include "parley/queues/internal/spsc_core.h"
#include "parley/queues/message.h"

namespace parley::internal {

template <typename T>
struct SpscSlots {
  static constexpr const Layout& kShape = kLayout<T>;

  // Returns false if the receiver has gone, and has then consumed the argument all the same.
  // `commit` runs once nothing can throw, and before the receiver can see the message.
  template <typename U, typename Commit = NoCommit>
  PARLEY_ALWAYS_INLINE static bool push(SpscCore& core, U&& argument, Commit commit = {}) {
    if (core.back().at_link() && !core.grow()) [[unlikely]] {
      if constexpr (std::is_trivially_copyable_v<T>) {
        commit();  // In line, so that what it captures can stay in registers.
      } else {
        drop_argument<T>(std::forward<U>(argument), commit);
      }
      return false;
    }
    write(core.back(), std::forward<U>(argument), commit);
    return core.announce(1);
  }

  // Pushes up to `count` values, as far as the end of a chunk, with one announcement. Advances
  // `next` and lowers `count`. Each is passed as an Element. Returns false if the receiver has
  // gone.
  template <typename Element, std::contiguous_iterator Iterator>
  static bool push_some(SpscCore& core, Iterator& next, std::size_t& count) {
    if (core.back().at_link() && !core.grow()) return false;
    Cursor back = core.back();
    Iterator source = next;
    std::size_t left = count;
    const auto finish = [&] {
      core.back() = back;
      next = source;
      const std::size_t written = std::exchange(count, left) - left;
      return written == 0 || core.announce(written);
    };
    absl::Cleanup if_a_copy_throws = [&] { finish(); };
    while (left > 0 && !back.at_link()) {
      if (std::is_nothrow_constructible_v<T, Element> && back.index == 0 && left >= kShape.slots) {
        write_group<Element>(back, source);
        left -= kShape.slots;
      } else {
        write(back, static_cast<Element>(*source));
        ++source;
        --left;
      }
    }
    std::move(if_a_copy_throws).Cancel();
    return finish();
  }

  // The message at front(), which must be one.
  PARLEY_ALWAYS_INLINE static T& peek(SpscCore& core) noexcept { return at(core.front()); }

  // Receives the message at front(), which must be one. If the move throws, it stays.
  PARLEY_ALWAYS_INLINE static absl::StatusOr<T> pop(SpscCore& core) {
    T& message = peek(core);
    Fate<T>::received(message);
    absl::StatusOr<T> result(kInPlace, std::move(message));
    discard(core);
    return result;
  }
  PARLEY_ALWAYS_INLINE static void pop_into(SpscCore& core, std::optional<T>& result) {
    Fate<T>::received(peek(core));
    result.emplace(std::move(peek(core)));
    discard(core);
  }

  // Steps over the message at front(), whose value has been taken.
  PARLEY_ALWAYS_INLINE static void discard(SpscCore& core) noexcept {
    T* message = std::addressof(peek(core));
    core.front().advance(kShape);
    std::destroy_at(message);
  }

  // Moves up to `most` waiting messages to `out`, and sets `count` even if a move throws.
  template <typename Output>
  static void pop_some(SpscCore& core, Output out, std::size_t most, std::size_t& count) {
    std::size_t left = most;
    const absl::Cleanup tell = [&] { count = most - left; };
    while (left > 0 && core.poll() == Tag::kCons) {
      Cursor front = core.front();
      const absl::Cleanup store = [&] { core.front() = front; };
      while (left > 0 && !front.at_link()) {
        // Acquire pairs with the sender's store of CONS. Tags are stored in order, so a group's
        // last one speaks for all.
        if (kShape.slots > 1 && front.index == 0 && left >= kShape.slots &&
            (&front.slot_tag())[kShape.slots - 1].load(std::memory_order_acquire) == Tag::kCons) {
          PARLEY_UNROLL(32)
          for (std::size_t i = 0; i < kShape.slots; ++i) read(front, out, left);
        } else if (front.slot_tag().load(std::memory_order_acquire) == Tag::kCons) {
          read(front, out, left);
        } else {
          return;
        }
      }
    }
  }

 private:
  PARLEY_ALWAYS_INLINE static T* address(const Cursor& slot) noexcept {
    return reinterpret_cast<T*>(slot.value(kShape));
  }
  PARLEY_ALWAYS_INLINE static T& at(const Cursor& slot) noexcept {
    return *std::launder(address(slot));
  }

  template <typename U, typename Commit = NoCommit>
  PARLEY_ALWAYS_INLINE static void write(Cursor& back, U&& argument, Commit commit = {}) {
    const Cursor slot = back;
    std::construct_at(address(slot), std::forward<U>(argument));
    back.advance_from(slot, kShape);
    if (slot.slot(kShape) + 1 == kShape.slots) prefetch_ahead(slot);
    commit();
    // Release pairs with the receiver's load of the tag.
    slot.slot_tag().store(Tag::kCons, std::memory_order_release);
  }

  // The receiver's hardware prefetcher runs ahead of the sender and takes lines that are still
  // empty. Getting them back one at a time would hold a stream to a tenth of its speed.
  PARLEY_ALWAYS_INLINE static void prefetch_ahead(const Cursor& back) noexcept {
    constexpr std::ptrdiff_t kDistance = 8 * kCacheLine;
    if (back.end - back.group > kDistance) prefetch_for_write<kDistance>(back.group);
  }

  // All the values and then all the tags, so that the copies can be merged.
  template <typename Element, typename Iterator>
  PARLEY_ALWAYS_INLINE static void write_group(Cursor& back, Iterator& source) {
    T* values = address(back);
    Atomic<Tag>* tags = &back.slot_tag();
    PARLEY_UNROLL(32)
    for (std::size_t i = 0; i < kShape.slots; ++i, ++source) {
      std::construct_at(values + i, static_cast<Element>(*source));
    }
    PARLEY_UNROLL(32)
    for (std::size_t i = 0; i < kShape.slots; ++i) {
      // Release pairs with the receiver's load of the tag.
      tags[i].store(Tag::kCons, std::memory_order_release);
    }
    prefetch_ahead(back);
    back.group += kShape.stride;
  }

  template <typename Output>
  PARLEY_ALWAYS_INLINE static void read(Cursor& front, Output& out, std::size_t& left) {
    T& message = at(front);
    Fate<T>::received(message);
    *out = std::move(message);
    front.advance(kShape);
    --left;
    std::destroy_at(std::addressof(message));  // NOLINT(bugprone-use-after-move)
    ++out;
  }
};

}  // namespace parley::internal

#endif  // PARLEY_QUEUES_INTERNAL_SPSC_SLOTS_H_
