#ifndef PARLEY_TESTS_SUPPORT_THREAD_COUNT_H_
#define PARLEY_TESTS_SUPPORT_THREAD_COUNT_H_

#ifdef _WIN32
#include "parley/base/internal/windows.h"
// It needs that one first.
#include <tlhelp32.h>
#else
#include <fstream>
#include <string>
#endif

namespace parley::test {

// Of this process, as the system tells.
inline int thread_count() {
  int count = 0;
#ifdef _WIN32
  const HANDLE all = CreateToolhelp32Snapshot(TH32CS_SNAPTHREAD, 0);
  THREADENTRY32 thread = {.dwSize = sizeof thread};
  for (bool found = Thread32First(all, &thread); found; found = Thread32Next(all, &thread)) {
    if (thread.th32OwnerProcessID == GetCurrentProcessId()) ++count;
  }
  CloseHandle(all);
#else
  std::ifstream status("/proc/self/status");
  for (std::string word; status >> word && word != "Threads:";) {
  }
  status >> count;
#endif
  return count;
}

}  // namespace parley::test

#endif  // PARLEY_TESTS_SUPPORT_THREAD_COUNT_H_
