// Tests for a release in the preprocessor, and reads its parts.

#include "parley/base/version.h"

#if PARLEY_VERSION < 10100
#error "this needs Parley 1.1"
#endif

int main() {
  const int parts[] = {PARLEY_VERSION_MAJOR, PARLEY_VERSION_MINOR, PARLEY_VERSION_PATCH};
  return parts[0] * 10000 + parts[1] * 100 + parts[2] == PARLEY_VERSION ? 0 : 1;
}
