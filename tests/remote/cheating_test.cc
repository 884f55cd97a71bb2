// Peers that break the protocol or the wire format.

#include <gtest/gtest.h>

#include <cstdint>
#include <random>
#include <string>
#include <vector>

#include "parley/protocols/select.h"
#include "parley/remote/internal/fields.h"
#include "tests/remote/script.h"
#include "tests/support/captured_log.h"
#include "tests/support/outcomes.h"
#include "tests/support/seeds.h"

namespace parley::test {
namespace {

Protocol tally() {
  const proto::Var<int> total("total", 0);
  const auto fits = [](int n, int before) { return n > 0 && n <= 100 - before; };
  const auto add = [](int n, int before) { return before + n; };
  const auto is_full = [](int now) { return now == 100; };
  return proto::rec([&](const Protocol& again) {
    return proto::choose({
        {"add",
         proto::send<int>("n").where("fits", fits, total).update(total, "+", add).then(again)},
        {"note", proto::send<std::vector<std::string>>().or_cancel().then(again)},
        {"close", proto::when("total == 100", is_full, total)},
    });
  });
}

// Returns what has stopped it, and counts what it was given.
absl::Status serve_tally(Session& session, std::int64_t& total) {
  absl::Status status;
  while (status.ok() && !session.finished()) {
    status = session.dispatch({
        {"add", [&] { total += session.recv<int>().value_or(0); }},
        {"note", [&] { return session.recv<std::vector<std::string>>().status(); }},
        {"close", [] {}},
    });
  }
  return status;
}

std::string adding(int n) { return label_step("add") + value_step(n); }

TEST(Cheating, AClientIsBlamedAndTold) {
  const std::vector<std::pair<std::string, const char*>> cheats = {
      {adding(-1), R"(sent int -1, which does not satisfy "fits")"},
      {adding(41), "total = 60"},
      {label_step("close"), "total == 100"},
      {label_step("steal\n"), R"(chose "steal\n")"},
      {value_step(1), R"(sent a message of the type "int32")"},
      {label_step("add") + value_step(1U), R"(the type "uint32")"},
      {label_step("add") + label_step("int32"), R"(chose "int32")"},
      {label_step("add") + bytes_step("int32", "abc"), "3 bytes that do not decode"},
      {farewell({.finished = true}), "ended the conversation"},
      {farewell({.reason = absl::AbortedError("bored"), .received = 0}), "bored"},
      {hello_for(tally()), "a second hello"},
      {"\x12\x05x", "a malformed frame"},
      {bytes_step("int32", std::string(1001, 'x')), "1001 bytes, and the limit is 1000"},
  };
  for (const auto& [cheat, complaint] : cheats) {
    SCOPED_TRACE(complaint);
    const CapturedLog log;
    ScriptedCall call(tally(), {hello_for(tally()), adding(60), cheat}, {.message_bytes = 1000});
    std::int64_t total = 0;
    const absl::Status status = serve_tally(call.session, total);
    EXPECT_EQ(total, 60);
    EXPECT_CODE(status, kCancelled);
    EXPECT_TRUE(is_violation(status));
    EXPECT_TRUE(says(status, "the remote client at a script"));
    EXPECT_TRUE(says(status, complaint));
    const bool has_left =
        relaying::read_frame(cheat, 9).value_or(relaying::Contents()).farewell.has_value();
    EXPECT_EQ(is_violation(reason_in(call.finish())), !has_left);
    EXPECT_TRUE(contains(log.text(), complaint));
  }
}

TEST(Cheating, AnOfferArmGetsTheBlameAndNotTheLabel) {
  const CapturedLog log;
  ScriptedCall call(tally(), {hello_for(tally()), label_step("steal")});
  absl::StatusOr<std::string> label;
  ASSERT_OK(select(
      on_offer(call.session, [&](absl::StatusOr<std::string> got) { label = std::move(got); })));
  EXPECT_TRUE(is_violation(label.status()));
  EXPECT_TRUE(says(label.status(), R"(chose "steal")"));
}

TEST(Cheating, AServerIsBlamed) {
  const CapturedLog log;
  const Protocol protocol = proto::recv<int>().where("even", [](int n) { return n % 2 == 0; });
  const auto answer = [&](const Frames& frames) {
    absl::StatusOr<Session> session =
        scripted_client(frames, std::make_shared<Heard>()).connect("it", protocol);
    return session.ok() ? session->recv<int>() : session.status();
  };
  const std::string hello = hello_for(protocol);
  EXPECT_EQ(answer({hello, value_step(2)}).value(), 2);
  EXPECT_TRUE(says(answer({hello, value_step(3)}).status(), "the remote server at a script"));
  EXPECT_TRUE(says(answer({value_step(2)}).status(), "without a hello"));
  EXPECT_TRUE(says(answer({hello}).status(), "ended the call without a word"));
  std::string later;
  relaying::put_hello(later, {.version = 2});
  EXPECT_CODE(cancel_reason(answer({later}).status()), kUnimplemented);
}

TEST(Cheating, ACancellationThatTheProtocolAllowsIsNobodysFault) {
  const CapturedLog log;
  const absl::Status reason = absl::DataLossError("no ink");
  ScriptedCall call(tally(), {hello_for(tally()) + label_step("note") +
                              farewell({.reason = reason, .received = 0})});
  std::int64_t total = 0;
  EXPECT_EQ(cancel_reason(serve_tally(call.session, total)), reason);
  call.finish();
  EXPECT_EQ(log.text(), "");
}

TEST(Cheating, NorIsItOnceADroppedSendHasMovedOnFromThere) {
  const Protocol protocol = proto::seq(proto::cancellable(proto::recv<int>()), proto::send<int>());
  ScriptedCall call(protocol, {hello_for(protocol) + farewell({.received = 0})});
  EXPECT_CODE(call.session.send(1), kCancelled);
  EXPECT_FALSE(is_violation(call.session.recv<int>().status()));
}

TEST(Cheating, AStepAfterTheEndIsReported) {
  const CapturedLog log;
  ScriptedCall call(proto::send<int>(),
                    {hello_for(proto::send<int>()) + value_step(1) + value_step(2)});
  EXPECT_EQ(call.session.recv<int>().value(), 1);
  EXPECT_TRUE(is_violation(reason_in(call.finish())));
}

TEST(Cheating, ABadHandshakeGetsNoSession) {
  const auto refusal = [](const Frames& frames) {
    ScriptedCall call(tally(), frames);
    EXPECT_FALSE(call.session.status().ok());
    EXPECT_EQ(call.finish().bytes, "");
    return call.finish().end.value_or(absl::OkStatus());
  };
  const auto hello = [](const relaying::Hello& fields) {
    std::string out;
    relaying::put_hello(out, fields);
    return out;
  };
  std::string endless;
  while (endless.size() < 200'000) relaying::put_bytes(endless, relaying::bytes_tag(4), "");
  EXPECT_CODE(refusal({}), kInvalidArgument);
  EXPECT_CODE(refusal({adding(1)}), kInvalidArgument);
  EXPECT_CODE(refusal({hello({.protocol = "it"})}), kInvalidArgument);
  EXPECT_CODE(refusal({hello({.protocol = "other"})}), kNotFound);
  EXPECT_CODE(refusal({hello({.version = 0})}), kUnimplemented);
  EXPECT_CODE(refusal({hello({.protocol = "it", .shape = endless})}), kResourceExhausted);
  EXPECT_CODE(refusal({hello_for(proto::end())}), kFailedPrecondition);
}

void damage(std::string& bytes, std::mt19937& random) {
  const std::size_t at = random() % (bytes.size() + 1);
  const std::string some = bytes.substr(random() % (bytes.size() + 1), 1 + random() % 12);
  switch (random() % 5) {
    case 0:
      return void(bytes.erase(at, some.size()));
    case 1:
      return void(bytes.insert(at, some));
    case 2:
      return void(bytes.insert(at, 1 + random() % 11, '\xff'));
    default:
      bytes.replace(at, 1, 1, static_cast<char>(random() % 2 == 0 ? random() : random() % 16));
  }
}

// Whatever comes, the call ends, the server sees only what the protocol allows, and what it says
// can be read.
TEST(Cheating, DamagedFramesDoNoHarm) {
  const CapturedLog log;
  const Protocol protocol = tally();
  absl::Status reason = absl::AbortedError("enough");
  reason.SetPayload("some/url", absl::Cord("value"));
  const std::string note = label_step("note") + value_step(std::vector<std::string>{"ab", "", "c"});
  const Frames whole = {hello_for(protocol), adding(60) + note, adding(40)};
  const unsigned seeds = test::seeds(3000);
  unsigned finished = 0;
  unsigned blamed = 0;
  for (unsigned seed = 0; seed < seeds; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 random(seed);
    Frames frames = whole;
    frames.push_back(seed % 2 == 0 ? label_step("close") + farewell({.finished = true})
                                   : farewell({.reason = reason, .received = 0}));
    for (unsigned n = 0; n <= seed % 3; ++n) damage(frames[random() % frames.size()], random);
    std::erase(frames, kListen);
    ScriptedCall call(protocol, frames);
    std::int64_t total = 0;
    const absl::Status status = serve_tally(call.session, total);
    ASSERT_TRUE(status.ok() ? total == 100 : total >= 0 && total <= 100) << total;
    finished += status.ok() ? 1 : 0;
    blamed += is_violation(status) ? 1 : 0;
    ASSERT_TRUE(call.finish().end.has_value());
    ASSERT_OK(relaying::read_frame(call.finish().bytes, SIZE_MAX));
  }
  EXPECT_GT(finished, 0U);
  EXPECT_GT(blamed, seeds / 4);
}

}  // namespace
}  // namespace parley::test
