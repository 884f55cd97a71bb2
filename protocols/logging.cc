#include "parley/protocols/logging.h"

#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_sinks.h>

#include <mutex>

#include "parley/base/internal/atomics.h"
#include "parley/protocols/internal/log.h"

namespace parley {
namespace internal {

struct CurrentLogger {
  std::mutex mutex;
  std::shared_ptr<spdlog::logger> logger =
      std::make_shared<spdlog::logger>("parley", std::make_shared<spdlog::sinks::stderr_sink_mt>());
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
  const std::lock_guard lock(current().mutex);
  return current().logger;
}

void set_logger(std::shared_ptr<spdlog::logger> logger) {
  const std::lock_guard lock(current().mutex);
  current().logger.swap(logger);
}

bool internal::logs(Level level) {
  const auto sink = logger();
  return sink != nullptr && sink->should_log(convert(level));
}

void internal::log(Level level, const std::string& message) {
  if (const auto sink = logger()) {
    sink->log(convert(level), spdlog::string_view_t(message));
    if (level == Level::kError) sink->flush();  // The logger is not destroyed at exit.
  }
}

}  // namespace parley
