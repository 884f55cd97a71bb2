#include "parley/sort/sort_service.h"

#include <gtest/gtest.h>

#include <exception>
#include <stdexcept>
#include <stop_token>
#include <thread>
#include <utility>

#include "tests/sort/fixtures.h"

namespace parley::sort_testing {
namespace {

constexpr int kRefused = -1;
constexpr int kExplosive = -2;

absl::StatusOr<bool> fussy(const Record& a, const Record& b) {
  if (a.key == kRefused || b.key == kRefused) return absl::DataLossError("refused");
  if (a.key == kExplosive || b.key == kExplosive) throw std::range_error("explosive");
  return by_key(a, b);
}

class SortServiceTest : public SortTest {
 protected:
  SortServiceTest() {
    auto [near, far] = make_session(sort_protocol<Records, Comparator>());
    client = std::move(near);
    service_ = std::jthread([this, session = std::move(far)]() mutable {
      outcome_ = serve_sorts<Records, Comparator>(std::move(session), {3, source.get_token()});
    });
  }
  ~SortServiceTest() override { client.cancel(); }

  SortReply<Records> sort(const Records& job) {
    EXPECT_TRUE(client.choose("sort").ok());
    EXPECT_TRUE(client.send(job).ok());
    return client.recv<SortReply<Records>>().value();
  }

  absl::Status outcome() {
    service_.join();
    return outcome_;
  }

  Session client;
  std::stop_source source;

 private:
  absl::Status outcome_;
  std::jthread service_;
};

TEST_F(SortServiceTest, SortsOneJobAfterAnotherAndKeepsItsWorkers) {
  ASSERT_TRUE(client.send<Comparator>(fussy).ok());
  for (const std::size_t threads : {2U, 0U, 5U, 1U, 3U}) {
    const Records job = make_records(threads * kPerThread);
    const SortReply<Records> reply = sort(job);
    EXPECT_TRUE(reply.status.ok());
    EXPECT_TRUE(reply.values == stably_sorted(job));
  }
  EXPECT_EQ(settled_thread_count(threads_at_start() + 3), threads_at_start() + 3);
  EXPECT_TRUE(client.choose("finish").ok());
  EXPECT_TRUE(client.finished());
  EXPECT_TRUE(outcome().ok());
}

TEST_F(SortServiceTest, AFailedJobComesBackAndTheServiceGoesOn) {
  ASSERT_TRUE(client.send<Comparator>(fussy).ok());
  Records job = make_records(3 * kPerThread);

  job.back().key = kRefused;
  SortReply<Records> reply = sort(job);
  EXPECT_EQ(reply.status, absl::DataLossError("refused"));
  EXPECT_TRUE(same_elements(reply.values, job));

  job.back().key = kExplosive;
  reply = sort(job);
  EXPECT_TRUE(absl::IsUnknown(reply.status));
  ASSERT_TRUE(reply.exception);
  EXPECT_THROW(std::rethrow_exception(reply.exception), std::range_error);
  EXPECT_TRUE(same_elements(reply.values, job));

  job.back().key = 0;
  EXPECT_TRUE(sort(job).values == stably_sorted(job));
}

TEST_F(SortServiceTest, AfterAStopJobsComeBackUntouched) {
  ASSERT_TRUE(client.send<Comparator>(fussy).ok());
  source.request_stop();
  const Records job = make_records(100);
  const SortReply<Records> reply = sort(job);
  EXPECT_TRUE(absl::IsAborted(reply.status));
  EXPECT_TRUE(reply.values == job);
}

TEST_F(SortServiceTest, EndsWithTheReasonOfAClientThatCancels) {
  ASSERT_TRUE(client.send<Comparator>(fussy).ok());
  client.cancel(absl::UnavailableError("going home"));
  EXPECT_EQ(cancel_reason(outcome()), absl::UnavailableError("going home"));
}

TEST_F(SortServiceTest, AJobBeforeTheComparatorIsAViolation) {
  set_logger(nullptr);
  EXPECT_TRUE(absl::IsFailedPrecondition(client.send(make_records(3))));
  EXPECT_TRUE(absl::IsFailedPrecondition(cancel_reason(outcome())));
}

}  // namespace
}  // namespace parley::sort_testing
