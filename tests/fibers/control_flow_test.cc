// The package as distributions build it, with -fcf-protection.

#include <string>

#include "tests/fibers/in_fibers.h"

// It links only if the quick switch was compiled.
extern "C" void parley_enter_by_jump();

namespace parley::fibers {
namespace {

TEST(ControlFlowProtection, KeepsTheQuickSwitch) {
  asm volatile("" : : "r"(&parley_enter_by_jump));
  std::string log;
  in_fibers([&](Scope& scope) {
    for (const char name : {'a', 'b'}) {
      start(scope, [&, name] {
        for (int i = 0; i < 3 && yield().ok(); ++i) log += name;
      });
    }
  });
  EXPECT_EQ(log, "ababab");
}

}  // namespace
}  // namespace parley::fibers
