#include "parley/persistent/store.h"

#include "absl/strings/str_cat.h"

namespace parley {

PersistentStore::Snapshot PersistentStore::capture() {
  start();
  ++generation_;
  Snapshot snapshot;
  snapshot.owner_ = identity_;
  snapshot.version_ = root_;
  return snapshot;
}

absl::Status PersistentStore::restore(const Snapshot& snapshot) {
  if (!snapshot.owner_ || snapshot.owner_ != identity_) return refuse("Snapshot", !snapshot.owner_);
  const auto former_root = internal::reroot(snapshot.version_);
  root_ = snapshot.version_;
  ++generation_;
  return absl::OkStatus();
}

void PersistentStore::start() {
  if (identity_) return;
  root_ = internal::Shared<internal::Version>::make();
  identity_ = internal::Shared<Identity>::make();
}

absl::Status PersistentStore::refuse(const char* what, bool empty) {
  return absl::InvalidArgumentError(absl::StrCat(
      "this ", what,
      empty ? " is empty: it was default-constructed or moved from" : " belongs to another store"));
}

}  // namespace parley
