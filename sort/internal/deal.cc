#include "parley/sort/internal/deal.h"

#include <array>
#include <cstring>
#include <memory>
#include <utility>

#include "parley/base/internal/platform.h"

namespace parley::internal::sorting {

Deal::Deal(std::byte* array, const Shape& shape)
    : array_(array),
      shape_(shape),
      block_items_(kTrayBytes / shape.item_bytes),
      block_bytes_(block_items_ * shape.item_bytes),
      cell_count_(shape.items / block_items_),
      trays_((shape.hands + 1) * shape.buckets),
      piles_(shape.hands * shape.buckets),
      cells_(cell_count_),
      hands_(shape.hands),
      starts_(shape.buckets + 1) {
  if (!allocated()) return;
  std::uninitialized_fill_n(piles_.data(), shape.hands * shape.buckets, Pile{0, 0});
  std::uninitialized_fill_n(cells_.data(), cell_count_, Cell{kNone, kNone});
  for (std::size_t hand = 0; hand < shape.hands; ++hand) hands_.data()[hand] = {first_cell(hand)};
}

bool Deal::allocated() const {
  return trays_.allocated() && piles_.allocated() && cells_.allocated() && hands_.allocated() &&
         starts_.allocated();
}

Slice Deal::stripe(std::size_t hand) const {
  const Slice cells = cells_of(hand);
  return {cells.begin * block_items_,
          hand + 1 < shape_.hands ? cells.end * block_items_ : shape_.items};
}

void Deal::put_back(std::size_t hand, std::size_t bucket) {
  const std::size_t cell = hands_.data()[hand].next_cell++;
  std::memcpy(block(cell), tray(hand, bucket), block_bytes_);
  cells_.data()[cell].bucket = bucket;
  ++pile(hand, bucket).blocks;
}

Slice Deal::cells_within(std::size_t bucket) const {
  const std::size_t first = (place(bucket).begin + block_items_ - 1) / block_items_;
  return {first, std::max(first, place(bucket).end / block_items_)};
}

void Deal::plan_moves() {
  std::array<Slice, kMostBuckets> free_cells;
  std::size_t* const starts = starts_.data();
  starts[0] = 0;
  for (std::size_t bucket = 0; bucket < shape_.buckets; ++bucket) {
    starts[bucket + 1] = starts[bucket];
    for (std::size_t hand = 0; hand < shape_.hands; ++hand) {
      starts[bucket + 1] += pile(hand, bucket).blocks * block_items_ + pile(hand, bucket).loose;
    }
    free_cells[bucket] = cells_within(bucket);
  }
  Cell* const cells = cells_.data();
  for (std::size_t cell = 0; cell < cell_count_; ++cell) {
    if (cells[cell].bucket == kNone) continue;
    if (Slice& free = free_cells[cells[cell].bucket]; free.size() == 0) {
      std::memcpy(overflow(std::exchange(cells[cell].bucket, kNone)), block(cell), block_bytes_);
    } else if (const std::size_t to = free.begin++; to != cell) {
      cells[to].source = cell;
    }
  }
}

// Blocks lie far apart, so the processor would not fetch the next by itself.
void Deal::copy_block(std::byte* to, const std::byte* from, const std::byte* next) const {
  constexpr std::size_t kLine = 64;
  std::size_t at = 0;
  for (; at + kLine <= block_bytes_; at += kLine) {
    prefetch(next + at);
    std::memcpy(to + at, from + at, kLine);
  }
  std::memcpy(to + at, from + at, block_bytes_ - at);
}

// Fills a free cell, then the cell that this frees, and so on. Returns the one that is left free.
std::size_t Deal::pull_blocks(std::size_t hole, std::size_t unless_from) {
  for (;;) {
    const std::size_t from = std::exchange(cells_.data()[hole].source, kNone);
    if (from == unless_from) return hole;
    const std::size_t next = cells_.data()[from].source;
    copy_block(block(hole), block(from), block(next != kNone ? next : from));
    hole = from;
  }
}

// The moves form chains, which begin at a free cell and share none, and a few cycles.
void Deal::move_blocks(Spread spread) {
  plan_moves();
  const Cell* const cells = cells_.data();
  spread([&](std::size_t hand) {
    for (auto [cell, end] = cells_of(hand); cell != end; ++cell) {
      if (cells[cell].bucket == kNone) pull_blocks(cell, kNone);
    }
  });
  Tray lifted;
  for (std::size_t cell = 0; cell < cell_count_; ++cell) {
    if (cells[cell].source == kNone) continue;
    std::memcpy(lifted.bytes, block(cell), block_bytes_);
    std::memcpy(block(pull_blocks(cell, cell)), lifted.bytes, block_bytes_);
  }
}

// In their first order. Those that are in place adjoin.
template <typename InPlace, typename Elsewhere>
void Deal::visit_pieces(std::size_t bucket, InPlace in_place, Elsewhere elsewhere) const {
  Slice cells = cells_within(bucket);
  for (std::size_t hand = 0; hand < shape_.hands; ++hand) {
    const Pile& own = pile(hand, bucket);
    const std::size_t placed = std::min(own.blocks, cells.size());
    if (placed > 0) in_place(block(cells.begin), placed * block_bytes_);
    cells.begin += placed;
    if (placed < own.blocks) elsewhere(overflow(bucket), block_bytes_);
    elsewhere(tray(hand, bucket), own.loose * shape_.item_bytes);
  }
}

void Deal::collect(std::size_t bucket, std::byte* to) const {
  const auto append = [&to](const std::byte* from, std::size_t bytes) {
    to = std::copy_n(from, bytes, to);
  };
  visit_pieces(bucket, append, append);
}

void Deal::fill(std::size_t bucket) const {
  const auto ignore = [](const std::byte* /*from*/, std::size_t /*bytes*/) {};
  std::size_t taken = 0;
  visit_pieces(
      bucket, [&](const std::byte* /*from*/, std::size_t bytes) { taken += bytes; }, ignore);
  std::byte* to = array_ + place(bucket).begin * shape_.item_bytes;
  std::size_t before =
      cells_within(bucket).begin * block_bytes_ - place(bucket).begin * shape_.item_bytes;
  visit_pieces(bucket, ignore, [&](const std::byte* from, std::size_t bytes) {
    const std::size_t head = std::min(bytes, before);
    to = std::copy_n(from, head, to);
    before -= head;
    if (before == 0) to += std::exchange(taken, 0);
    to = std::copy_n(from + head, bytes - head, to);
  });
}

}  // namespace parley::internal::sorting
