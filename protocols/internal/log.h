#ifndef PARLEY_PROTOCOLS_INTERNAL_LOG_H_
#define PARLEY_PROTOCOLS_INTERNAL_LOG_H_

#include <string>

namespace parley::internal {

// The one way to parley::logger(). spdlog's own formatting needs exceptions.
enum class Level { kDebug, kInfo, kError };
bool logs(Level level);
void log(Level level, const std::string& message);

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_LOG_H_
