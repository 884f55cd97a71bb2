#include "tests/support/captured_log.h"

#include <spdlog/logger.h>
#include <spdlog/pattern_formatter.h>
#include <spdlog/sinks/ostream_sink.h>

namespace parley::test {

CapturedLog::CapturedLog() : previous_(logger()) {
  auto capture = std::make_shared<spdlog::logger>(
      "test", std::make_shared<spdlog::sinks::ostream_sink_mt>(stream_));
  capture->set_formatter(std::make_unique<spdlog::pattern_formatter>(
      "%l: %v", spdlog::pattern_time_type::local, "\n"));
  set_logger(std::move(capture));
}

CapturedLog::~CapturedLog() { set_logger(previous_); }

}  // namespace parley::test
