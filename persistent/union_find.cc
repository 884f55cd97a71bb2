#include "parley/persistent/union_find.h"

#include <utility>

#include "parley/persistent/internal/errors.h"

namespace parley {

absl::StatusOr<UnionFind> UnionFind::create(std::size_t size) {
  UnionFind sets;
  if (size > sets.nodes_.max_size()) return internal::impossible_size("UnionFind", size);
  sets.nodes_.reserve(size);
  while (sets.size() < size) sets.add();
  return sets;
}

std::size_t UnionFind::add() {
  const std::size_t element = size();
  nodes_.push_back(store_.make_ref(Node{.parent = element, .rank = 0}));
  return element;
}

absl::StatusOr<std::size_t> UnionFind::find(std::size_t element) const {
  const absl::StatusOr<Node> root = root_of(element);
  if (!root.ok()) return root.status();
  return root->parent;
}

absl::StatusOr<bool> UnionFind::same_set(std::size_t a, std::size_t b) const {
  const absl::StatusOr<Node> first = root_of(a);
  if (!first.ok()) return first.status();
  const absl::StatusOr<Node> second = root_of(b);
  if (!second.ok()) return second.status();
  return first->parent == second->parent;
}

absl::StatusOr<bool> UnionFind::unite(std::size_t a, std::size_t b) {
  absl::StatusOr<Node> high = root_of(a);
  if (!high.ok()) return high.status();
  absl::StatusOr<Node> low = root_of(b);
  if (!low.ok()) return low.status();
  if (high->parent == low->parent) return false;
  if (high->rank < low->rank) std::swap(*high, *low);
  // The rank first: if the link then throws, a rank that is too high changes no set. Neither set()
  // can be refused, since the references are the store's own.
  if (high->rank == low->rank) {
    store_.set(nodes_[high->parent], {high->parent, high->rank + 1}).IgnoreError();
  }
  store_.set(nodes_[low->parent], {high->parent, low->rank}).IgnoreError();
  return true;
}

absl::StatusOr<UnionFind::Node> UnionFind::root_of(std::size_t element) const {
  if (element >= size()) return internal::bad_index("UnionFind", element, size());
  for (;;) {
    const Node node = *store_.get(nodes_[element]);
    if (node.parent == element) return node;
    element = node.parent;
  }
}

}  // namespace parley
