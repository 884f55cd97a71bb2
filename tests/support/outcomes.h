// Assertions on absl::Status and absl::StatusOr.

#ifndef PARLEY_TESTS_SUPPORT_OUTCOMES_H_
#define PARLEY_TESTS_SUPPORT_OUTCOMES_H_

#include <gtest/gtest.h>

#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace parley::test {

inline absl::Status status_of(const absl::Status& status) { return status; }

template <typename T>
const absl::Status& status_of(const absl::StatusOr<T>& result) {
  return result.status();
}

inline testing::AssertionResult has_code(const absl::Status& status, absl::StatusCode code) {
  if (status.code() == code) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "got " << status << ", not " << code;
}

inline testing::AssertionResult contains(std::string_view text, std::string_view part) {
  if (text.find(part) != std::string_view::npos) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "no '" << part << "' in: " << text;
}

inline testing::AssertionResult says(const absl::Status& status, std::string_view part) {
  return contains(std::string(status.message()), part);
}

}  // namespace parley::test

#define EXPECT_CODE(outcome, code) \
  EXPECT_TRUE(::parley::test::has_code(::parley::test::status_of(outcome), absl::StatusCode::code))
#define ASSERT_CODE(outcome, code) \
  ASSERT_TRUE(::parley::test::has_code(::parley::test::status_of(outcome), absl::StatusCode::code))
#define EXPECT_OK(outcome) EXPECT_CODE(outcome, kOk)
#define ASSERT_OK(outcome) ASSERT_CODE(outcome, kOk)

#endif  // PARLEY_TESTS_SUPPORT_OUTCOMES_H_
