#include "parley/persistent/internal/version.h"

namespace parley::internal {

Shared<Version> advance(Version& root, std::unique_ptr<Change> change) {
  root.next = Shared<Version>::make();
  root.change = std::move(change);
  root.change->apply();
  return root.next;
}

Shared<Version> reroot(Shared<Version> target) noexcept {
  // Reverse the path. Each change stays with its edge, and so passes to the other end.
  Shared<Version> reversed;
  std::unique_ptr<Change> carried;
  while (target) {
    Shared<Version> next = std::exchange(target->next, std::move(reversed));
    carried.swap(target->change);
    reversed = std::exchange(target, std::move(next));
  }
  for (Version* version = reversed.get(); version->next; version = version->next.get()) {
    version->change->apply();
  }
  return reversed;
}

}  // namespace parley::internal
