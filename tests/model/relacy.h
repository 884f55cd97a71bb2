// Relacy, tamed. Include it last.

#ifndef PARLEY_TESTS_MODEL_RELACY_H_
#define PARLEY_TESTS_MODEL_RELACY_H_

#include "tests/model/seam.h"

// Relacy's operator new is inline, so only some code would get it, and it makes every free a
// branch of the search. This turns it into plain malloc; heap.cc does its job.
// clang-format off
#include <relacy/base.hpp>
#include <relacy/thread_local_ctx.hpp>
#include <relacy/context_base.hpp>
namespace rl { inline bool never() { return false; } }
#define is_ctx never
#include <relacy/relacy.hpp>
// clang-format on

#undef is_ctx
#undef new
#undef delete
#undef malloc
#undef calloc
#undef realloc
#undef free
#undef memory_order_relaxed
#undef memory_order_consume
#undef memory_order_acquire
#undef memory_order_release
#undef memory_order_acq_rel
#undef memory_order_seq_cst

namespace parley::model {

inline rl::debug_info info(const Site& site) {
  return {site.function_name(), site.file_name(), site.line()};
}

// Forgets the fences of the last execution.
void reset_fences();

// Called before each atomic operation, for freeze().
void freeze_if_due();

}  // namespace parley::model

#endif  // PARLEY_TESTS_MODEL_RELACY_H_
