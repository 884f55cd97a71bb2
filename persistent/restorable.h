// What a type needs in order to be kept in a PersistentArray or a PersistentStore.

#ifndef PARLEY_PERSISTENT_RESTORABLE_H_
#define PARLEY_PERSISTENT_RESTORABLE_H_

#include <concepts>
#include <type_traits>

namespace parley {

// Going back to a version swaps values into place, which must not fail half-way, and so a read
// returns a copy. Keep other types in a std::shared_ptr<const T>.
template <typename T>
concept Restorable = std::is_object_v<T> && std::same_as<T, std::decay_t<T>> &&
                     std::copy_constructible<T> && std::is_nothrow_swappable_v<T>;

}  // namespace parley

#endif  // PARLEY_PERSISTENT_RESTORABLE_H_
