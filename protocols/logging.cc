#include "parley/protocols/logging.h"

#include <spdlog/logger.h>
#include <spdlog/pattern_formatter.h>
#include <spdlog/sinks/sink.h>

#include <cstdio>
#include <memory>
#include <string>
#include <utility>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/process.h"
#include "parley/protocols/internal/log.h"

namespace parley {
namespace internal {

// A forked child may find spdlog's own sink locked, or the time zone that its formatter reads. The
// C library frees the stream.
class StandardErrorSink final : public spdlog::sinks::sink {
 public:
  void log(const spdlog::details::log_msg& message) override {
    spdlog::memory_buf_t line;
    {
      const auto lock = lock_process();
      formatter_->format(message, line);
    }
    std::fwrite(line.data(), 1, line.size(), stderr);
    flush();
  }

  void flush() override { std::fflush(stderr); }

  void set_pattern(const std::string& pattern) override {
    set_formatter(std::make_unique<spdlog::pattern_formatter>(pattern));
  }

  void set_formatter(std::unique_ptr<spdlog::formatter> formatter) override {
    const auto lock = lock_process();
    formatter_.swap(formatter);
  }

 private:
  std::unique_ptr<spdlog::formatter> formatter_ = std::make_unique<spdlog::pattern_formatter>();
};

// Under the process's lock.
struct CurrentLogger {
  std::shared_ptr<spdlog::logger> logger =
      std::make_shared<spdlog::logger>("parley", std::make_shared<StandardErrorSink>());
};

}  // namespace internal

namespace {

internal::CurrentLogger& current() { return internal::lasting<internal::CurrentLogger>(); }

spdlog::level::level_enum convert(internal::Level level) {
  if (level == internal::Level::kError) return spdlog::level::err;
  return level == internal::Level::kInfo ? spdlog::level::info : spdlog::level::debug;
}

}  // namespace

std::shared_ptr<spdlog::logger> logger() {
  const auto lock = internal::lock_process();
  return current().logger;
}

void set_logger(std::shared_ptr<spdlog::logger> logger) {
  const auto lock = internal::lock_process();
  current().logger.swap(logger);
}

bool internal::logs(Level level) {
  const auto sink = logger();
  return sink != nullptr && sink->should_log(convert(level));
}

void internal::log(Level level, const std::string& message) {
  const Discreet discreet;
  if (const auto sink = logger()) {
    sink->log(convert(level), spdlog::string_view_t(message));
    if (level == Level::kError) sink->flush();  // The logger is not destroyed at exit.
  }
}

}  // namespace parley
