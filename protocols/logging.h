// Where protocol violations are logged, besides being returned.
//
//   parley::set_logger(spdlog::basic_logger_mt("parley", "violations.log"));
//   parley::set_logger(nullptr);  // silence
//
// Both functions may be called from any thread.

#ifndef PARLEY_PROTOCOLS_LOGGING_H_
#define PARLEY_PROTOCOLS_LOGGING_H_

#include <memory>

namespace spdlog {
class logger;  // NOLINT(readability-identifier-naming)
}  // namespace spdlog

namespace parley {

// The current logger, or null. At first it writes to standard error.
std::shared_ptr<spdlog::logger> logger();

// The logger must be thread-safe. Violations are logged at the error level.
void set_logger(std::shared_ptr<spdlog::logger> logger);

}  // namespace parley

#endif  // PARLEY_PROTOCOLS_LOGGING_H_
