#ifndef PARLEY_TESTS_PERSISTENT_LONG_CHAIN_H_
#define PARLEY_TESTS_PERSISTENT_LONG_CHAIN_H_

namespace parley::test {

// More versions than a recursion could visit. ThreadSanitizer is ten times slower, and has nothing
// to find in one thread.
#ifdef __SANITIZE_THREAD__
inline constexpr int kLongChain = 50'000;
#else
inline constexpr int kLongChain = 1'000'000;
#endif

}  // namespace parley::test

#endif  // PARLEY_TESTS_PERSISTENT_LONG_CHAIN_H_
