#include "parley/protocols/logging.h"

#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_sinks.h>

#include <mutex>

#include "parley/protocols/internal/log.h"

namespace parley {
namespace {

struct Current {
  std::mutex mutex;
  std::shared_ptr<spdlog::logger> logger =
      std::make_shared<spdlog::logger>("parley", std::make_shared<spdlog::sinks::stderr_sink_mt>());
};

// Never destroyed: sessions may end while the process exits.
Current& current() {
  static auto* const instance = new Current;
  return *instance;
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

void internal::log_error(const std::string& message) {
  if (const auto sink = logger()) {
    sink->log(spdlog::level::err, spdlog::string_view_t(message));
    sink->flush();  // The logger is not destroyed at exit.
  }
}

}  // namespace parley
