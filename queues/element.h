// What a type needs in order to be kept in a stack, a non-blocking queue, a bag or a deque.
//
// They all use the same names:
//
//   push(v)      adds a value. If an allocation or a copy throws, nothing has changed
//   try_push(v)  where that can be refused. Returns false, and leaves `v`, if it is a T, as it was
//   try_pop()    takes a value, or returns nullopt. It never waits
//   empty()      whether there was a moment during the call when it held nothing
//
// Whatever precedes a push is visible to the thread that takes the value, and each value is
// destroyed once. "Lock-free" assumes that the allocator is. See docs/structures.md.

#ifndef PARLEY_QUEUES_ELEMENT_H_
#define PARLEY_QUEUES_ELEMENT_H_

#include <concepts>
#include <type_traits>

namespace parley {

// A value that has been taken cannot be put back, so moving it must not fail. Keep other types in a
// std::unique_ptr.
template <typename T>
concept Storable = std::is_object_v<T> && std::same_as<T, std::decay_t<T>> &&
                   std::is_nothrow_move_constructible_v<T>;

}  // namespace parley

#endif  // PARLEY_QUEUES_ELEMENT_H_
