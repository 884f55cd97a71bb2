// Plays each side of the transcripts in tests/compatibility against the other side of this release.

#include <gtest/gtest.h>

#include <array>
#include <fstream>
#include <functional>
#include <string>
#include <vector>

#include "parley/remote/internal/fields.h"
#include "tests/remote/script.h"
#include "tests/support/outcomes.h"

namespace parley::test {
namespace {

using Words = std::vector<std::string>;

Protocol shop() {
  return proto::rec([](const Protocol& again) {
    return proto::choose({
        {"order", proto::seq(proto::send<Words>(), proto::repeat(2, proto::send<std::int64_t>()),
                             proto::recv<double>().or_cancel(), again)},
        {"leave", proto::recv<void>()},
    });
  });
}

// Its steps and its farewell. A hello can be written in several ways.
std::string after_hello(std::string_view frames) {
  std::string kept;
  EXPECT_TRUE(relaying::for_each_field(frames, [&](const relaying::Field& field) {
    if (field.tag >> 3 != 1) relaying::put_bytes(kept, field.tag, field.bytes);
    return true;
  }));
  return kept;
}

// A line of ">" and hexadecimal digits is a frame from the client, and one of "<" from the server.
std::array<Frames, 2> read_transcript(const std::string& name) {
  std::array<Frames, 2> sides;
  std::ifstream file("tests/compatibility/" + name);
  for (std::string line; std::getline(file, line);) {
    if (line.starts_with('#')) continue;
    const std::size_t side = line.starts_with('<') ? 1 : 0;
    std::string& frame = sides[side].emplace_back();
    for (std::size_t i = 2; i < line.size(); i += 2) {
      frame += static_cast<char>(std::stoi(line.substr(i, 2), nullptr, 16));
    }
    for (std::string_view rest = frame; relaying::take_field(rest);)
      sides[1 - side].push_back(kListen);
  }
  return sides;
}

void play(const std::string& name, const std::function<void(Session&)>& client,
          const std::function<void(Session&)>& server) {
  const auto [from_client, from_server] = read_transcript(name);
  ASSERT_FALSE(from_client.empty());
  ScriptedCall call(shop(), from_client);
  server(call.session);
  EXPECT_EQ(after_hello(call.finish().bytes), after_hello(absl::StrJoin(from_server, "")));

  const auto heard = std::make_shared<Heard>();
  {
    Session session = scripted_client(from_server, heard).connect("it", shop()).value();
    client(session);
  }
  EXPECT_EQ(after_hello(heard->bytes), after_hello(absl::StrJoin(from_client, "")));
}

void place_order(Session& session) {
  EXPECT_OK(session.choose_with("order", Words{"tea", "", "café"}));
  EXPECT_OK(session.send<std::int64_t>(-2));
  EXPECT_OK(session.send<std::int64_t>(300));
}

void take_order(Session& session) {
  EXPECT_EQ(session.offer().value(), "order");
  EXPECT_EQ(session.recv<Words>().value(), (Words{"tea", "", "café"}));
  EXPECT_EQ(session.recv<std::int64_t>().value(), -2);
  EXPECT_EQ(session.recv<std::int64_t>().value(), 300);
}

TEST(Transcript, Version1Finishes) {
  const auto client = [](Session& session) {
    place_order(session);
    EXPECT_EQ(session.recv<double>().value(), 4.5);
    EXPECT_OK(session.choose("leave"));
    EXPECT_OK(session.recv<void>());
  };
  play("wire_v1_finish.txt", client, [](Session& session) {
    take_order(session);
    EXPECT_OK(session.send(4.5));
    EXPECT_EQ(session.offer().value(), "leave");
    EXPECT_OK(session.send<void>());
  });
}

TEST(Transcript, Version1Cancels) {
  absl::Status reason = absl::NotFoundError("no tea");
  reason.SetPayload("shop/shelf", absl::Cord("7"));
  const auto client = [&](Session& session) {
    place_order(session);
    EXPECT_EQ(cancel_reason(session.recv<double>().status()), reason);
  };
  play("wire_v1_cancel.txt", client, [&](Session& session) {
    take_order(session);
    session.cancel(reason);
  });
}

}  // namespace
}  // namespace parley::test
