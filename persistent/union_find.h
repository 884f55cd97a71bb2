// Disjoint sets of the numbers below size(), with snapshots.
//
//   auto sets = parley::UnionFind::create(10).value();
//   const parley::UnionFind::Snapshot apart = sets.capture();
//   bool merged = sets.unite(3, 4).value();  // true
//   absl::Status status = sets.restore(apart);
//   bool same = sets.same_set(3, 4).value();  // false
//
// Roles: it and its snapshots belong to one thread at a time.
// Time: logarithmic at worst, by union by rank. Paths are not compressed, since a restore() would
// undo the work and finding would have to allocate. Snapshots cost what those of a PersistentStore
// do.
//
// An element that is not below size() gives kOutOfRange. One that was moved from has size 0.

#ifndef PARLEY_PERSISTENT_UNION_FIND_H_
#define PARLEY_PERSISTENT_UNION_FIND_H_

#include <cstddef>
#include <vector>

#include "absl/status/statusor.h"
#include "parley/persistent/store.h"

namespace parley {

class UnionFind {
 public:
  using Snapshot = PersistentStore::Snapshot;

  // Of size 0.
  UnionFind() = default;

  // Each element is alone in its set. An impossible size gives kInvalidArgument.
  static absl::StatusOr<UnionFind> create(std::size_t size);

  // Returns a new element, alone in its set.
  std::size_t add();
  std::size_t size() const noexcept { return nodes_.size(); }

  // The element that stands for the set. Only unite() and restore() change it.
  absl::StatusOr<std::size_t> find(std::size_t element) const;
  absl::StatusOr<bool> same_set(std::size_t a, std::size_t b) const;

  // Returns false if they were in one set already. If an allocation throws, no set has changed.
  absl::StatusOr<bool> unite(std::size_t a, std::size_t b);

  [[nodiscard]] Snapshot capture() { return store_.capture(); }

  // Elements added since the snapshot stay, each alone in its set. A snapshot that is empty, or of
  // another structure, gives kInvalidArgument.
  absl::Status restore(const Snapshot& snapshot) { return store_.restore(snapshot); }

 private:
  struct Node {
    std::size_t parent;  // A root is its own.
    int rank;
  };

  absl::StatusOr<Node> root_of(std::size_t element) const;

  PersistentStore store_;
  std::vector<PersistentStore::Ref<Node>> nodes_;
};

}  // namespace parley

#endif  // PARLEY_PERSISTENT_UNION_FIND_H_
