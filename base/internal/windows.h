// The system's header, for the sources that implement platform.h and the seam.

#ifndef PARLEY_BASE_INTERNAL_WINDOWS_H_
#define PARLEY_BASE_INTERNAL_WINDOWS_H_

#ifdef _WIN32
#ifndef WIN32_LEAN_AND_MEAN
#define WIN32_LEAN_AND_MEAN
#endif
#ifndef NOMINMAX
#define NOMINMAX
#endif
#include <windows.h>
#endif

#endif  // PARLEY_BASE_INTERNAL_WINDOWS_H_
