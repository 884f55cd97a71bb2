// The heads of lists whose links live in the frames of the running stack. A fiber scheduler swaps
// them at each switch, as it does CleanupStack and DeferredJobs.

#ifndef PARLEY_BASE_INTERNAL_STACK_CHAINS_H_
#define PARLEY_BASE_INTERNAL_STACK_CHAINS_H_

#include "parley/base/internal/atomics.h"

namespace parley::internal {

struct PARLEY_SHARED StackChains {
  const void* list_cursor = nullptr;  // The innermost call on a SortedList.
  void* recursion = nullptr;          // The innermost recursive protocol that is being built.
  void* arena = nullptr;              // Of the innermost session that is taking a step.
};

}  // namespace parley::internal

#endif  // PARLEY_BASE_INTERNAL_STACK_CHAINS_H_
