// Counting references to parts, with and without an arena.

#include "parley/protocols/internal/part.h"

namespace parley::internal {
namespace {

// How many references an arena takes at once.
constexpr std::uint64_t kBatch = 64;

Arena* arena_for(const Part& part) noexcept { return part.shared ? Arena::current() : nullptr; }

// Relaxed: the caller has a reference already.
void add_references(Part& part, std::uint64_t count) noexcept {
  part.references.fetch_add(count, std::memory_order_relaxed);
}

// Does nothing to a loop that has been let go.
void add_pin(Part& pins) noexcept {
  Arena* arena = arena_for(pins);
  if (arena != nullptr && arena->take(pins)) return;
  // Relaxed: the body was published with `finished`.
  std::uint64_t count = pins.references.load(std::memory_order_relaxed);
  do {
    if (count == 0) return;
  } while (!pins.references.compare_exchange_weak(count, count + 1, std::memory_order_relaxed));
  if (arena != nullptr) arena->stock(pins);
}

PARLEY_NOINLINE void drop_pins(Scope* scope, std::size_t count) noexcept {
  for (; count > 0; --count, scope = scope->scope) {
    Part& pins = scope->pins;
    if (Arena* arena = arena_for(pins); arena != nullptr && arena->put(pins)) continue;
    // Relaxed: it is zero only if add_pin() found it so.
    if (pins.references.load(std::memory_order_relaxed) != 0) drop_references(pins, 1);
  }
}

}  // namespace

void drop_references(Part& part, std::uint64_t count) noexcept {
  // Release and acquire hand the part to whoever drops the last one.
  if (part.references.fetch_sub(count, std::memory_order_acq_rel) == count) run_cleanup(part);
}

PARLEY_NOINLINE void Part::enter_scope() noexcept {
  scope = static_cast<Scope*>(per_thread<StackState>().recursion);
  add_references(*scope, 1);
}

void release(Part& part) noexcept {
  if (part.unique()) return part.chains ? run_cleanup(part) : part.run(part);
  if (Arena* arena = arena_for(part); arena == nullptr || !arena->put(part))
    drop_references(part, 1);
}

PARLEY_NOINLINE void Grip::take() noexcept {
  Arena* arena = arena_for(*part_);
  if (arena == nullptr || !arena->take(*part_)) {
    add_references(*part_, 1);
    if (arena != nullptr) arena->stock(*part_);
  }
  renew();
}

PARLEY_NOINLINE void Grip::pin() noexcept {
  Scope* scope = part_->scope;
  for (std::size_t i = 0; i < pins_; ++i) scope = scope->scope;
  // Acquire pairs with recursion(), which has bound the variables by then.
  for (; scope != nullptr && scope->finished.load(std::memory_order_acquire);
       scope = scope->scope) {
    add_pin(scope->pins);
    ++pins_;
  }
}

PARLEY_FLATTEN PARLEY_NOINLINE void Grip::let_go(Part& part, std::size_t pins) noexcept {
  if (pins > 0) drop_pins(part.scope, pins);
  release(part);
}

Arena::~Arena() {
  for (const Shelf& shelf : shelves_) {
    if (shelf.part != nullptr) drop_references(*shelf.part, shelf.references);
  }
  for (FreeBlock* block : free_) {
    while (block != nullptr) ::operator delete(std::exchange(block, block->next));
  }
}

Arena::Shelf* Arena::find(const Part& part) noexcept {
  for (Shelf& shelf : shelves_) {
    if (shelf.part == &part) return &shelf;
  }
  return nullptr;
}

bool Arena::take(Part& part) noexcept {
  Shelf* shelf = find(part);
  if (shelf == nullptr) return false;
  if (--shelf->references == 0) add_references(part, shelf->references = kBatch);
  return true;
}

bool Arena::put(Part& part) noexcept {
  Shelf* shelf = find(part);
  if (shelf != nullptr) ++shelf->references;
  return shelf != nullptr;
}

void Arena::stock(Part& part) noexcept {
  add_references(part, kBatch);
  const Shelf oldest = std::exchange(shelves_[stocked_++ % kShelves], {&part, kBatch});
  if (oldest.part != nullptr) drop_references(*oldest.part, oldest.references);
}

}  // namespace parley::internal
