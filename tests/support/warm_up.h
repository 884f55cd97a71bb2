#ifndef PARLEY_TESTS_SUPPORT_WARM_UP_H_
#define PARLEY_TESTS_SUPPORT_WARM_UP_H_

#include "tests/support/outcomes.h"

namespace parley::test {

// Alternates runs of sends and receives, which takes a queue that may stream into that mode.
template <typename Sender, typename Receiver, typename Make>
void warm_up(Sender& tx, Receiver& rx, Make make) {
  for (int run = 0; run < 100; ++run) {
    for (int i = 0; i < 200; ++i) ASSERT_OK(tx.send(make()));
    for (int i = 0; i < 200; ++i) ASSERT_OK(rx.recv());
  }
}

}  // namespace parley::test

#endif  // PARLEY_TESTS_SUPPORT_WARM_UP_H_
