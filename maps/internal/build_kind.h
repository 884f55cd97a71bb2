// What the maps do differently in a build that is made for checking and not for speed.

#ifndef PARLEY_MAPS_INTERNAL_BUILD_KIND_H_
#define PARLEY_MAPS_INTERNAL_BUILD_KIND_H_

#include "parley/base/internal/platform.h"

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define PARLEY_MAP_SANITIZED
#elif defined(__has_feature)
#if __has_feature(address_sanitizer) || __has_feature(thread_sanitizer)
#define PARLEY_MAP_SANITIZED
#endif
#endif

// A call is fastest as one function, with its cursor in registers. Where speed is not the point,
// that only doubles the time to compile.
#if defined(PARLEY_MAP_SANITIZED) || defined(PARLEY_MODEL) || \
    (defined(__GNUC__) && !defined(__OPTIMIZE__))
#define PARLEY_MAP_INLINE
#define PARLEY_MAP_INLINE_LAMBDA
#else
#define PARLEY_MAP_INLINE PARLEY_ALWAYS_INLINE
#define PARLEY_MAP_INLINE_LAMBDA PARLEY_INLINE_LAMBDA
#endif

#endif  // PARLEY_MAPS_INTERNAL_BUILD_KIND_H_
