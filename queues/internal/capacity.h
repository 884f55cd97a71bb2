#ifndef PARLEY_QUEUES_INTERNAL_CAPACITY_H_
#define PARLEY_QUEUES_INTERNAL_CAPACITY_H_

#include <cstddef>
#include <memory>
#include <new>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace parley::internal {

// kInvalidArgument for 0, or for more than an address space could hold.
absl::Status check_capacity(std::size_t capacity, std::size_t bytes_each);

// `spare` more than `capacity`. kResourceExhausted if there is no memory for them.
template <typename Item>
absl::StatusOr<std::unique_ptr<Item[]>> make_array(std::size_t capacity, std::size_t spare = 0) {
  if (absl::Status status = check_capacity(capacity, sizeof(Item)); !status.ok()) return status;
  std::unique_ptr<Item[]> items(new (std::nothrow) Item[capacity + spare]);
  if (items == nullptr) return absl::ResourceExhaustedError("no memory for that capacity");
  return items;
}

}  // namespace parley::internal

#endif  // PARLEY_QUEUES_INTERNAL_CAPACITY_H_
