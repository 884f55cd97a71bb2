#ifndef PARLEY_TESTS_SUPPORT_CAPTURED_LOG_H_
#define PARLEY_TESTS_SUPPORT_CAPTURED_LOG_H_

#include <memory>
#include <sstream>
#include <string>

#include "parley/protocols/logging.h"

namespace parley::test {

// Collects what Parley logs while this object lives.
class CapturedLog {
 public:
  CapturedLog();
  CapturedLog(const CapturedLog&) = delete;
  CapturedLog& operator=(const CapturedLog&) = delete;
  ~CapturedLog();

  // Call it while no other thread logs.
  std::string text() const { return stream_.str(); }

 private:
  std::ostringstream stream_;
  std::shared_ptr<spdlog::logger> previous_;
};

}  // namespace parley::test

#endif  // PARLEY_TESTS_SUPPORT_CAPTURED_LOG_H_
