// Deals an array into buckets, stably and almost in place. It knows the items only as bytes.
//
// Each hand reads its own stripe of the array, and lays every item on its tray for that item's
// bucket. A full tray goes back, as a block, to the part of the stripe that has been read. Then the
// blocks move to where their buckets will lie, after which each bucket can be collected and written
// back without a look at the others. The blocks are those of Axtmann, Witt, Ferizovic and Sanders's
// IPS4o; here they keep their order.

#ifndef PARLEY_SORT_INTERNAL_DEAL_H_
#define PARLEY_SORT_INTERNAL_DEAL_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <new>

#include "parley/sort/internal/job.h"
#include "parley/sort/internal/runs.h"
#include "parley/sort/internal/slots.h"

namespace parley::internal::sorting {

class Deal {
 public:
  static constexpr std::size_t kMostBuckets = 256;
  static constexpr std::size_t kTrayBytes = 2048;

  struct Shape {
    std::size_t items;
    std::size_t item_bytes;  // At most kTrayBytes.
    std::size_t buckets;
    std::size_t hands;
  };

  Deal(std::byte* array, const Shape& shape);
  bool allocated() const;

  // For each hand, on its own thread: it reads all of its stripe in order, calls put_back() on each
  // tray that fills, and at the end says how many items are left on each.
  Slice stripe(std::size_t hand) const;
  std::byte* tray(std::size_t hand, std::size_t bucket) const {
    return trays_.data()[hand * shape_.buckets + bucket].bytes;
  }
  void put_back(std::size_t hand, std::size_t bucket);
  void leave(std::size_t hand, std::size_t bucket, std::size_t items) {
    pile(hand, bucket).loose = items;
  }

  // Follows that.
  void move_blocks(Spread spread);

  // Afterwards, for any thread. collect() copies a bucket's items, in their first order, and leaves
  // its place free.
  Slice place(std::size_t bucket) const {
    return {starts_.data()[bucket], starts_.data()[bucket + 1]};
  }
  void collect(std::size_t bucket, std::byte* to) const;
  // In place of that, if any order will do: brings the few that lie elsewhere into its place.
  void fill(std::size_t bucket) const;

 private:
  static constexpr std::size_t kNone = SIZE_MAX;

  struct alignas(256) Tray {
    std::byte bytes[kTrayBytes];
  };

  // What one hand has of one bucket.
  struct Pile {
    std::size_t blocks;
    std::size_t loose;
  };

  // Room for a block, at a multiple of its length.
  struct Cell {
    std::size_t bucket;  // Of the block that was put back here, or kNone.
    std::size_t source;  // The cell whose block has yet to move here, or kNone.
  };

  struct alignas(kCacheLine) Hand {
    std::size_t next_cell;
  };

  Pile& pile(std::size_t hand, std::size_t bucket) const {
    return piles_.data()[hand * shape_.buckets + bucket];
  }
  std::byte* block(std::size_t cell) const { return array_ + cell * block_bytes_; }
  std::size_t first_cell(std::size_t hand) const { return cell_count_ / shape_.hands * hand; }
  Slice cells_of(std::size_t hand) const {
    return {first_cell(hand), hand + 1 < shape_.hands ? first_cell(hand + 1) : cell_count_};
  }
  Slice cells_within(std::size_t bucket) const;

  // A bucket's place may have one cell too few. Its last block then lies on a tray of no hand.
  std::byte* overflow(std::size_t bucket) const { return tray(shape_.hands, bucket); }

  template <typename InPlace, typename Elsewhere>
  void visit_pieces(std::size_t bucket, InPlace in_place, Elsewhere elsewhere) const;
  void plan_moves();
  void copy_block(std::byte* to, const std::byte* from, const std::byte* next) const;
  std::size_t pull_blocks(std::size_t hole, std::size_t unless_from);

  std::byte* const array_;
  const Shape shape_;
  const std::size_t block_items_;
  const std::size_t block_bytes_;
  const std::size_t cell_count_;
  const Slots<Tray> trays_;
  const Slots<Pile> piles_;
  const Slots<Cell> cells_;
  const Slots<Hand> hands_;
  const Slots<std::size_t> starts_;
};

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_DEAL_H_
