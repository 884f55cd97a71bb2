// Weakens one ordering or removes one fence at run time, for tools/mutate.
//
//   PARLEY_MODEL_SITES=FILE           appends "file:line ordering" for each site that is reached
//   PARLEY_MODEL_MUTATE=file:line:to  weakens that site to relaxed, acquire, release or acq_rel, or
//                                     removes it with "none"

#ifndef PARLEY_TESTS_MODEL_MUTATION_H_
#define PARLEY_TESTS_MODEL_MUTATION_H_

#include "tests/model/seam.h"

namespace parley::model {

// The ordering to use at `site`: at most as strong as `written`.
Order mutate(Order written, const Site& site);

bool fence_is_removed(const Site& site);

// What is left of `order` within `limit`.
Order weaker_of(Order order, Order limit);

}  // namespace parley::model

#endif  // PARLEY_TESTS_MODEL_MUTATION_H_
