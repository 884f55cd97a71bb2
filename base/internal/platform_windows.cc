#include "parley/base/internal/platform.h"

#ifdef _WIN32

#include <malloc.h>
#include <process.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <climits>
#include <cstdlib>
#include <new>
#include <utility>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/windows.h"

namespace parley::internal {

struct Placement {
  GROUP_AFFINITY cpus{};
  int priority = THREAD_PRIORITY_NORMAL;
};

namespace {

// What one thread has from thread_storage() and at_thread_exit().
struct ThreadRecord {
  std::array<void*, 64> storage = {};
  std::array<void (*)(void*), 16> hooks = {};
};

// The index of the thread-local slot that points to it, plus 1. Relaxed: it guards no data.
constinit std::atomic<DWORD> record_index = 0;
constinit std::atomic<std::uint32_t> slots_taken = 0;

// The code that a thread will run as it ends must still be there.
void stay_loaded() noexcept {
  HMODULE module = nullptr;
  GetModuleHandleExW(GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN,
                     reinterpret_cast<LPCWSTR>(&record_index), &module);
}

ThreadRecord& own_record() noexcept {
  const DWORD error = GetLastError();
  DWORD index = record_index.load(std::memory_order_relaxed);
  if (index == 0) {
    const DWORD made = TlsAlloc();
    if (made == TLS_OUT_OF_INDEXES) die("out of thread-local slots");
    if (record_index.compare_exchange_strong(index, made + 1, std::memory_order_relaxed)) {
      index = made + 1;
      stay_loaded();
    } else {
      TlsFree(made);
    }
  }
  auto* record = static_cast<ThreadRecord*>(TlsGetValue(index - 1));
  if (record == nullptr) {
    void* const memory = std::malloc(sizeof(ThreadRecord));
    if (memory == nullptr) die("there was no memory for a thread's state");
    record = new (memory) ThreadRecord;
    TlsSetValue(index - 1, record);
  }
  SetLastError(error);
  return *record;
}

void NTAPI end_record(void* /*module*/, DWORD reason, void* /*reserved*/) {
  const DWORD index = record_index.load(std::memory_order_relaxed);
  if (reason != DLL_THREAD_DETACH || index == 0) return;
  auto* const record = static_cast<ThreadRecord*>(TlsGetValue(index - 1));
  if (record == nullptr) return;
  for (bool again = true; std::exchange(again, false);) {
    for (auto& hook : record->hooks) {
      if (hook == nullptr) continue;
      std::exchange(hook, nullptr)(nullptr);
      again = true;
    }
  }
  for (void* storage : record->storage) _aligned_free(storage);
  TlsSetValue(index - 1, nullptr);
  std::free(record);
}

unsigned __stdcall run_thread(void* erased) {
  auto& body = *static_cast<ThreadBody*>(erased);
  body.run();
  body.end();
  return 0;
}

}  // namespace

// The loader calls what is in these sections in the order of their names, so this comes after the
// destructors of thread-locals.
extern "C" {
#ifdef _MSC_VER
#pragma section(".CRT$XLY", read)
#pragma comment(linker, "/INCLUDE:_tls_used")
#pragma comment(linker, "/INCLUDE:parley_end_record")
__declspec(allocate(".CRT$XLY"))
#else
[[gnu::used, gnu::section(".CRT$XLY")]]
#endif
extern const PIMAGE_TLS_CALLBACK parley_end_record = end_record;
}

void* thread_storage(std::atomic<std::uint32_t>& slot, std::size_t size,
                     void (*construct)(void*)) noexcept {
  // Relaxed: it guards no data.
  std::uint32_t number = slot.load(std::memory_order_relaxed);
  if (number == 0) {
    static constinit SRWLOCK lock = SRWLOCK_INIT;
    AcquireSRWLockExclusive(&lock);
    if (slot.load(std::memory_order_relaxed) == 0) slot = ++slots_taken;
    number = slot;
    ReleaseSRWLockExclusive(&lock);
  }
  ThreadRecord& record = own_record();
  if (number > record.storage.size()) die("a bug in Parley: too many kinds of per-thread state");
  void*& storage = record.storage[number - 1];
  if (storage == nullptr) {
    storage = _aligned_malloc(size, kCacheLine);
    if (storage == nullptr) die("there was no memory for a thread's state");
    construct(storage);
  }
  return storage;
}

void ThreadExitKey::set(void (*hook)(void*)) noexcept {
  auto& hooks = own_record().hooks;
  auto place = std::ranges::find(hooks, hook);
  if (place == hooks.end()) place = std::ranges::find(hooks, nullptr);
  if (place == hooks.end()) die("a bug in Parley: too many hooks for a thread's exit");
  *place = hook;
}

void ThreadExitKey::remove() noexcept {}

int count_allowed_cpus(int enough) noexcept {
  GROUP_AFFINITY own{};
  if (!GetThreadGroupAffinity(GetCurrentThread(), &own)) return 0;
  DWORD_PTR process = 0;
  DWORD_PTR system = 0;
  if (!GetProcessAffinityMask(GetCurrentProcess(), &process, &system)) return 0;
  if (std::popcount(own.Mask) < enough) own.Mask |= process;
  // A mask describes one group of up to 64, and threads that are not confined use all groups.
  return own.Mask == system ? 0 : std::popcount(own.Mask);
}

// Huge pages need a privilege here.
std::byte* map_huge_pages(std::size_t bytes) noexcept {
  return static_cast<std::byte*>(
      VirtualAlloc(nullptr, bytes, MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE));
}

void unmap_huge_pages(std::byte* memory, std::size_t /*bytes*/) noexcept {
  VirtualFree(memory, 0, MEM_RELEASE);
}

std::optional<NativeThread> start_thread(ThreadBody& body, ThreadSettings settings) noexcept {
  const std::size_t size = settings.stack_size != 0 ? settings.stack_size : default_stack_size();
  if (size > UINT_MAX) return std::nullopt;
  stay_loaded();
  const std::uintptr_t thread = _beginthreadex(nullptr, static_cast<unsigned>(size), run_thread,
                                               &body, STACK_SIZE_PARAM_IS_A_RESERVATION, nullptr);
  if (thread == 0) return std::nullopt;
  return reinterpret_cast<HANDLE>(thread);
}

void join_thread(NativeThread thread) noexcept {
  WaitForSingleObject(thread, INFINITE);
  CloseHandle(thread);
}

void detach_thread(NativeThread thread) noexcept { CloseHandle(thread); }

// The program's header has it.
std::size_t default_stack_size() noexcept {
  const auto* image = reinterpret_cast<const std::byte*>(GetModuleHandleW(nullptr));
  const auto* headers = reinterpret_cast<const IMAGE_NT_HEADERS*>(
      image + reinterpret_cast<const IMAGE_DOS_HEADER*>(image)->e_lfanew);
  return static_cast<std::size_t>(headers->OptionalHeader.SizeOfStackReserve);
}

std::optional<ThreadStack> find_thread_stack() noexcept {
  ULONG_PTR bottom = 0;
  ULONG_PTR top = 0;
  GetCurrentThreadStackLimits(&bottom, &top);
  return ThreadStack{bottom, top};
}

// The call is missing before Windows 10, version 1607.
void name_this_thread(const char* name) noexcept {
  const FARPROC found = GetProcAddress(GetModuleHandleW(L"kernelbase.dll"), "SetThreadDescription");
  std::array<wchar_t, 16> wide = {};
  if (found == nullptr || MultiByteToWideChar(CP_UTF8, 0, name, -1, wide.data(), 16) == 0) return;
  std::bit_cast<HRESULT(WINAPI*)(HANDLE, PCWSTR)>(found)(GetCurrentThread(), wide.data());
}

std::shared_ptr<const Placement> placement_of_this_thread() {
  const auto placement = std::make_shared<Placement>();
  GetThreadGroupAffinity(GetCurrentThread(), &placement->cpus);
  placement->priority = GetThreadPriority(GetCurrentThread());
  return placement;
}

// Setting an affinity would confine the thread to one group, so an equal mask is left alone.
void place_this_thread(const Placement& wanted) noexcept {
  GROUP_AFFINITY now{};
  if (GetThreadGroupAffinity(GetCurrentThread(), &now) && now.Mask != wanted.cpus.Mask) {
    SetThreadGroupAffinity(GetCurrentThread(), &wanted.cpus, nullptr);
  }
  SetThreadPriority(GetCurrentThread(), wanted.priority);
}

bool set_cancellable(bool /*cancellable*/) noexcept { return false; }

}  // namespace parley::internal

#endif
