#ifndef PARLEY_PROTOCOLS_INTERNAL_LOG_H_
#define PARLEY_PROTOCOLS_INTERNAL_LOG_H_

#include <string>

namespace parley::internal {

// Writes to parley::logger(), if there is one.
void log_error(const std::string& message);

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_LOG_H_
