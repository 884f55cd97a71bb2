// Compile errors in plain words.
//
// A refused overload is deleted, so concepts and traits give the answers that they would without
// it. One that takes `...` is the worst match, and so is chosen only if nothing else fits. A name
// that has no other overload must not get one: a program may be taking its address.
//
// clang goes on with the result. It does so in silence if a member returns `auto`, and if any other
// function returns what the caller expects.

#ifndef PARLEY_BASE_INTERNAL_MISUSE_H_
#define PARLEY_BASE_INTERNAL_MISUSE_H_

// Ends the declaration of a template, or of a member of one, in place of `= delete`. Where that
// cannot give a reason, the error quotes the declaration, and with it this constraint.
// clang-format off
#if defined(__clang__) && __clang_major__ >= 19
#define PARLEY_REFUSED(why)                                  \
  _Pragma("clang diagnostic push")                           \
  _Pragma("clang diagnostic ignored \"-Wc++26-extensions\"") \
  = delete("parley: " why)                                   \
  _Pragma("clang diagnostic pop")
#elif defined(__GNUC__) && !defined(__clang__)
#define PARLEY_REFUSED(why) requires(!!"parley: " why) = delete
#else
#define PARLEY_REFUSED(why) = delete
#endif
// clang-format on

namespace parley::internal {

// For a handle, which `...` would try to copy.
struct Anything {
  template <typename T>
  Anything(const T& /*argument*/) noexcept {}
};

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_MISUSE_H_
