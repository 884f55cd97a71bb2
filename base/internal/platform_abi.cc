// The part of platform.h that comes from the C++ runtime.

#include <cstdlib>
#include <exception>

#include "parley/base/internal/platform.h"

#ifdef _MSC_VER

namespace parley::internal {

std::string demangled_name(const std::type_info& type) { return type.name(); }

void* exception_state() noexcept { return nullptr; }

void rethrow_caught() { std::terminate(); }

}  // namespace parley::internal

#else

#include <cxxabi.h>

// libc++abi has it, and does not declare it.
#ifdef _LIBCPPABI_VERSION
namespace __cxxabiv1 {
struct __cxa_eh_globals;
extern "C" __cxa_eh_globals* __cxa_get_globals();
}  // namespace __cxxabiv1
#endif

namespace parley::internal {

std::string demangled_name(const std::type_info& type) {
  const std::unique_ptr<char, decltype(&std::free)> demangled(
      abi::__cxa_demangle(type.name(), nullptr, nullptr, nullptr), &std::free);
  return demangled != nullptr ? demangled.get() : type.name();
}

void* exception_state() noexcept { return abi::__cxa_get_globals(); }

void rethrow_caught() { abi::__cxa_rethrow(); }

}  // namespace parley::internal

#endif
