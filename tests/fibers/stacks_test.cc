// How many stacks there can be, their guards and their memory, with and without the kernel's help.

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <cstring>
#include <fstream>
#include <string>
#include <vector>

#include "parley/sync/promise.h"
#include "tests/fibers/children.h"
#include "tests/fibers/in_fibers.h"

enum class Kernel { kThisOne, kRefusesToMarkGuards, kIgnoresAdvice };
static Kernel kernel = Kernel::kThisOne;

// The linker's --wrap option gives these their names.
// NOLINTBEGIN(bugprone-reserved-identifier, readability-identifier-naming)
extern "C" int __real_madvise(void* address, std::size_t size, int advice);

extern "C" int __wrap_madvise(void* address, std::size_t size, int advice) {
  if (kernel == Kernel::kThisOne || advice == MADV_DONTNEED) {
    return __real_madvise(address, size, advice);
  }
  if (kernel == Kernel::kIgnoresAdvice) return 0;
  errno = EINVAL;
  return -1;
}
// NOLINTEND(bugprone-reserved-identifier, readability-identifier-naming)

namespace parley::fibers {
namespace {

using namespace std::chrono_literals;

class StacksDeathTest : public testing::TestWithParam<Kernel> {
  void SetUp() override { kernel = GetParam(); }
};

INSTANTIATE_TEST_SUITE_P(Kernels, StacksDeathTest,
                         testing::Values(Kernel::kThisOne, Kernel::kRefusesToMarkGuards,
                                         Kernel::kIgnoresAdvice));

// A fiber that has others on both sides writes `depth` below its frame.
void expect_fault_at(std::size_t depth) {
  static char* volatile target = nullptr;
  in_a_child([&] {
    static char spare[1 << 18];
    const stack_t stack = {.ss_sp = spare, .ss_flags = 0, .ss_size = sizeof spare};
    struct sigaction action = {};
    action.sa_sigaction = [](int, siginfo_t* info, void*) {
      _exit(info->si_addr == target ? 0 : 2);
    };
    action.sa_flags = SA_ONSTACK | SA_SIGINFO;
    ASSERT_TRUE(sigaltstack(&stack, nullptr) == 0 && sigaction(SIGSEGV, &action, nullptr) == 0);
    in_fibers([&](Scope& scope) {
      for (int i = 0; i < 16; ++i) {
        start(scope, [&, i] {
          EXPECT_OK(sleep(i == 12 ? 1s : 2s));
          if (i != 12) return;
          target = static_cast<char*>(__builtin_frame_address(0)) - depth;
          *static_cast<volatile char*>(target) = 1;
        });
      }
    });
    ADD_FAILURE() << "there was no fault";
  });
}

TEST_P(StacksDeathTest, AFrameFaultsAsFarAsAMebibytePastTheEnd) {
  for (const std::size_t kibibytes : {256U, 400U, 1024U, 1260U}) expect_fault_at(kibibytes * 1024);
}

TEST_P(StacksDeathTest, MakingOneLeavesErrnoAlone) {
  in_fibers([](Scope& scope) {
    errno = EDOM;
    for (int i = 0; i < 10; ++i) scope.fork([] { return sleep(1s); }).IgnoreError();
    EXPECT_EQ(errno, EDOM);
  });
}

// The sanitizers need mappings and much memory of their own for each fiber, and use the addresses
// that one leaves.
#if !defined(ABSL_HAVE_THREAD_SANITIZER) && !defined(ABSL_HAVE_ADDRESS_SANITIZER)
// Counts those that are mapped, and those that are in memory.
std::pair<int, int> count_pages(const std::vector<char*>& addresses) {
  const auto page = static_cast<std::uintptr_t>(sysconf(_SC_PAGESIZE));
  std::pair<int, int> counts;
  for (char* address : addresses) {
    unsigned char state = 0;
    if (mincore(address - reinterpret_cast<std::uintptr_t>(address) % page, 1, &state) != 0)
      continue;
    ++counts.first;
    counts.second += state & 1;
  }
  return counts;
}

bool kernel_marks_guards() {
  constexpr int kInstallGuard = 102;
  void* page = mmap(nullptr, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  const bool marks = madvise(page, 1, kInstallGuard) == 0 && madvise(page, 1, -1) != 0;
  munmap(page, 1);
  return marks;
}

int count_mappings() {
  std::ifstream maps("/proc/self/maps");
  return static_cast<int>(std::count(std::istreambuf_iterator<char>(maps), {}, '\n'));
}

TEST_P(StacksDeathTest, AreLimitedByMappingsOnlyWhereGuardsCannotBeMarked) {
  constexpr int kFibers = 70'000;
  int most_mappings = 0;
  std::ifstream("/proc/sys/vm/max_map_count") >> most_mappings;
  const bool marks = kernel_marks_guards();
  const int before = count_mappings();
  int started = 0;
  int ended = 0;
  absl::Status refusal;
  in_fibers([&](Scope& scope) {
    while (started < kFibers && refusal.ok()) {
      refusal = scope.fork([&] {
        ++started;
        ended += sleep(1s).ok() ? 1 : 0;
      });
    }
    EXPECT_EQ(ended, 0);
    EXPECT_TRUE(!marks || count_mappings() < before + kFibers / 100);
  });
  EXPECT_EQ(ended, started);
  EXPECT_LT(count_mappings(), before + 10);
  if (marks || most_mappings > 2 * kFibers + 1000) {
    EXPECT_OK(refusal);
  } else {
    EXPECT_CODE(refusal, kResourceExhausted);
    EXPECT_TRUE(test::says(refusal, "vm.max_map_count, at two a fiber"));
    EXPECT_GT(started, most_mappings / 2 - 500);
  }
  EXPECT_GT(Options().max_fibers, 1'000'000U);
}

TEST_P(StacksDeathTest, GoBackToTheSystemEvenBesideThoseThatStay) {
  std::vector<char*> stacks;
  stacks.reserve(4000);
  EXPECT_OK(run([&](Scope& outer) {
    for (int round = 0; round < 2; ++round) {
      stacks.clear();
      EXPECT_OK(scope([&](Scope& burst) {
        for (int i = 0; i < 4000; ++i) {
          if (round == 0 && i < 2000 && i % 50 == 0) {
            EXPECT_OK(outer.fork_daemon(Job(sleep_for_ever)));
          }
          start(burst, [&] {
            stacks.push_back(static_cast<char*>(__builtin_frame_address(0)));
            EXPECT_OK(yield());
          });
        }
        EXPECT_EQ(count_pages(stacks).second, 4000);
      }));
      while (count_pages(stacks).second > 64) ASSERT_OK(sleep(20ms));
      EXPECT_LT(count_pages(stacks).first, 2500);
    }
  }));
  EXPECT_EQ(count_pages(stacks).first, 0);
}
#endif

}  // namespace
}  // namespace parley::fibers
