// Moves elements into an order that is known: `elements[source[i]]` goes to position `i`.

#ifndef PARLEY_SORT_INTERNAL_PERMUTE_H_
#define PARLEY_SORT_INTERNAL_PERMUTE_H_

#include <array>
#include <cstddef>
#include <memory>
#include <span>
#include <utility>

#include "absl/status/status.h"
#include "parley/base/internal/exceptions.h"
#include "parley/base/internal/platform.h"
#include "parley/sort/internal/relocate.h"
#include "parley/sort/internal/slots.h"
#include "parley/sort/internal/sort_tree.h"

namespace parley::internal::sorting {

// One at a time. `slot` has room for an element.
template <typename T, typename Index>
void follow_cycles(std::span<T> elements, std::span<Index> source, T* slot) {
  const auto destroy = [](T* held) { std::destroy_at(held); };
  for (std::size_t start = 0; start < source.size(); ++start) {
    if (source[start] == start) continue;
    const std::unique_ptr<T, decltype(destroy)> held(
        std::construct_at(slot, std::move(elements[start])), destroy);
    std::size_t hole = start;
    const auto fill_hole = [&] { elements[hole] = std::move(*held); };
    catch_all(
        [&] {
          for (;;) {
            const auto next = static_cast<std::size_t>(source[hole]);
            source[hole] = static_cast<Index>(hole);
            if (next == start) return fill_hole();
            elements[hole] = std::move(elements[next]);
            hole = next;
          }
        },
        [&] {
          fill_hole();
          unwind_further();
        });
  }
}

// Each step along a cycle waits for memory. So the element at every multiple of this is lifted out,
// which cuts the cycles into pieces that can be followed side by side. It is a prime, because
// orders tend to repeat at round numbers.
inline constexpr std::size_t kCutEvery = 61;

// Follows the pieces that begin in `slice`. Each position that it fills becomes its own source.
template <Relocatable T, typename Index>
void follow_pieces(Slice slice, T* elements, Index* source, T* lifted) {
  struct Step {
    std::size_t hole;
    std::size_t from;
  };
  const auto step_into = [=](std::size_t hole) {
    const auto from =
        static_cast<std::size_t>(std::exchange(source[hole], static_cast<Index>(hole)));
    prefetch(source + from);
    prefetch(elements + from);
    prefetch(reinterpret_cast<const std::byte*>(elements + from + 1) - 1);
    return Step{hole, from};
  };
  std::array<Step, 24> steps;
  std::size_t count = 0;
  std::size_t cut = (slice.begin + kCutEvery - 1) / kCutEvery * kCutEvery;
  do {
    for (; count < steps.size() && cut < slice.end; cut += kCutEvery)
      steps[count++] = step_into(cut);
    for (std::size_t i = count; i-- > 0;) {
      const auto [hole, from] = steps[i];
      if (from % kCutEvery == 0) {
        relocate_to(lifted + from / kCutEvery, elements + hole);
        steps[i] = steps[--count];
      } else {
        relocate_to(elements + from, elements + hole);
        steps[i] = step_into(from);
      }
    }
  } while (count > 0 || cut < slice.end);
}

template <typename T, typename Index>
absl::Status permute(SortTree& tree, std::span<T> elements, std::span<Index> source) {
  const Slots<T> slot(1);  // Not always on the stack: T may be very large.
  if (!slot.allocated()) return slot.error();
  if constexpr (Relocatable<T>) {
    if (elements.size() >= kGrain) {
      const Slots<T> lifted(elements.size() / kCutEvery + 1);
      if (!lifted.allocated()) return lifted.error();
      for (std::size_t cut = 0; cut < elements.size(); cut += kCutEvery) {
        relocate_to(elements.data() + cut, lifted.data() + cut / kCutEvery);
      }
      tree.unstoppable_pass(elements.size(), [&](Slice slice) {
        follow_pieces(slice, elements.data(), source.data(), lifted.data());
      });
    }
  }
  follow_cycles(elements, source, slot.data());
  return absl::OkStatus();
}

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_PERMUTE_H_
