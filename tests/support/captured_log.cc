#include "tests/support/captured_log.h"

#include <spdlog/logger.h>
#include <spdlog/sinks/ostream_sink.h>

namespace parley::test {

CapturedLog::CapturedLog() : previous_(logger()) {
  auto capture = std::make_shared<spdlog::logger>(
      "test", std::make_shared<spdlog::sinks::ostream_sink_mt>(stream_));
  capture->set_pattern("%l: %v");
  set_logger(std::move(capture));
}

CapturedLog::~CapturedLog() { set_logger(previous_); }

}  // namespace parley::test
