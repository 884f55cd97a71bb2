// The work of the remote benchmarks. Client and server are two processes, and talk over TCP on
// loopback. In each iteration the client sends some messages, and the server answers the last.

#ifndef PARLEY_BENCH_REMOTE_WORK_H_
#define PARLEY_BENCH_REMOTE_WORK_H_

#include <benchmark/benchmark.h>

#include <cstddef>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <string>

namespace parley::bench {

struct RemoteWork {
  const char* name;
  int messages;
  std::size_t bytes;
};

inline constexpr RemoteWork kRemoteWork[] = {
    {"remote_round_trip", 1, 8},
    {"remote_small", 50'000, 8},
    {"remote_large", 100, std::size_t{1} << 20},
};

inline void require(bool holds) {
  if (!holds) std::abort();
}

// For a server, once it listens.
inline void announce(const std::string& address) {
  require(std::puts(address.c_str()) >= 0 && std::fflush(stdout) == 0);
}

// The server is this program again, which then does nothing but `serve` one client.
template <typename Serve, typename Talk>
void add_remote(const std::string& contender, Serve serve, Talk talk) {
  const char* const to_serve = std::getenv("PARLEY_BENCH_SERVE");
  for (const RemoteWork& work : kRemoteWork) {
    const std::string name = work.name + ("/" + contender);
    if (to_serve != nullptr && name == to_serve) {
      serve(work);
      std::_Exit(0);
    }
    const auto timed = [=](benchmark::State& state) {
      std::string command = "PARLEY_BENCH_SERVE=" + name;
      command.append(" '").append(std::filesystem::read_symlink("/proc/self/exe")).append("'");
      std::FILE* const server = popen(command.c_str(), "r");
      char address[64];
      require(server != nullptr && std::fscanf(server, "%63s", address) == 1);
      talk(state, work, address);
      require(pclose(server) == 0);
      state.SetItemsProcessed(state.iterations() * work.messages);
    };
    benchmark::RegisterBenchmark(name.c_str(), timed)->UseRealTime()->MinTime(0.5);
  }
}

}  // namespace parley::bench

#endif  // PARLEY_BENCH_REMOTE_WORK_H_
