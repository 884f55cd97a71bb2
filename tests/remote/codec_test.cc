#include "parley/protocols/codec.h"

#include <gtest/gtest.h>

#include <cstdint>
#include <limits>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include "tests/remote/fake_network.h"
#include "tests/remote/script.h"
#include "tests/support/outcomes.h"

namespace parley::test {

// Move-only. Its codec throws on request.
struct Parcel {
  std::unique_ptr<char> mark;
};
bool codec_throws = false;

struct Opaque {};

}  // namespace parley::test

template <>
struct parley::Codec<parley::test::Parcel> {
  using Parcel = test::Parcel;

  static std::string name() { return "test.Parcel"; }
  static void encode(const Parcel& parcel, std::string& out) {
    out += *parcel.mark;
    if (test::codec_throws) throw std::runtime_error("encode");
  }
  static std::optional<Parcel> decode(std::string_view bytes) {
    if (test::codec_throws) throw std::runtime_error("decode");
    if (bytes.size() != 1) return std::nullopt;
    return Parcel{std::make_unique<char>(bytes[0])};
  }
};

namespace parley::test {
namespace {

using namespace std::string_literals;

template <typename T>
void expect_format(const T& value, const std::string& name, const std::string& bytes) {
  EXPECT_EQ(Codec<T>::name(), name);
  EXPECT_EQ(encoded(value), bytes) << name;
  EXPECT_EQ(Codec<T>::decode(bytes), value) << name;
}

TEST(Codec, FormatsAreThoseOfTheProtoFile) {
  expect_format(true, "bool", "\1");
  expect_format('a', "uint8", "a");
  expect_format(std::int8_t{-1}, "int8", "\xff");
  expect_format(std::uint16_t{258}, "uint16", "\2\1");
  expect_format(-2, "int32", "\xfe\xff\xff\xff");
  expect_format(std::numeric_limits<long long>::min(), "int64", "\0\0\0\0\0\0\0\x80"s);
  expect_format(1.0F, "float", "\0\0\x80\x3f"s);
  expect_format(-2.0, "double", "\0\0\0\0\0\0\0\xc0"s);
  expect_format("a\0\xff"s, "string", "a\0\xff"s);
  expect_format(std::vector<short>{1, 2}, "list<int16>", "\1\0\2\0"s);
  expect_format(std::vector<bool>{true, false}, "list<bool>", "\1\0"s);
  expect_format(std::vector<std::string>{"", "ab"}, "list<string>", "\0\0\0\0\2\0\0\0ab"s);
  expect_format(std::vector<std::vector<char>>{{'x'}, {}}, "list<list<uint8>>",
                "\1\0\0\0x\0\0\0\0"s);
  expect_format(std::vector<double>{}, "list<double>", "");
}

TEST(Codec, RefusesBytesThatNoValueGives) {
  EXPECT_FALSE(Codec<bool>::decode("\2"));
  EXPECT_FALSE(Codec<int>::decode("abc"));
  EXPECT_FALSE(Codec<int>::decode("abcde"));
  EXPECT_FALSE(Codec<std::vector<int>>::decode("abcde"));
  EXPECT_FALSE(Codec<std::vector<bool>>::decode("\1\2"));
  EXPECT_FALSE(Codec<std::vector<std::string>>::decode("\1\0\0"s));
  EXPECT_FALSE(Codec<std::vector<std::string>>::decode("\xff\xff\xff\xffx"));
  EXPECT_FALSE(Codec<std::vector<Parcel>>::decode("\2\0\0\0ab"s));
}

TEST(Codec, ACallWhoseCodecThrowsHasNoEffect) {
  FakeNetwork network;
  auto [client, server] = network.connect(proto::choose({{"post", proto::send<Parcel>()}}));
  Parcel parcel{std::make_unique<char>('p')};
  codec_throws = true;
  EXPECT_THROW(client.choose_with("post", std::move(parcel)).IgnoreError(), std::runtime_error);
  codec_throws = false;
  // NOLINTNEXTLINE(bugprone-use-after-move): it was not sent.
  ASSERT_OK(client.choose_with("post", std::move(parcel)));
  EXPECT_EQ(server.offer().value(), "post");
  codec_throws = true;
  EXPECT_THROW(server.recv<Parcel>().IgnoreError(), std::runtime_error);
  codec_throws = false;
  EXPECT_EQ(*server.recv<Parcel>().value().mark, 'p');
  EXPECT_TRUE(client.finished() && server.finished());
}

TEST(Codec, WhatCannotCrossIsRefusedBeforeAnythingIsSent) {
  const auto heard = std::make_shared<Heard>();
  const remote::Client client = scripted_client({}, heard);
  const auto refusal = [&](const Protocol& last) {
    const absl::Status status = client.connect("it", proto::send<int>().then(last)).status();
    EXPECT_CODE(status, kInvalidArgument);
    return status;
  };
  EXPECT_TRUE(says(refusal(proto::recv<Opaque>()), "Opaque cannot go to another process"));
  EXPECT_TRUE(says(refusal(proto::send<std::vector<Opaque>>()), "no codec"));
  EXPECT_TRUE(says(refusal(proto::send<Session>().following(proto::end())), "cannot be delegated"));
  EXPECT_TRUE(says(refusal(proto::choose({{std::string(5000, 'x'), proto::end()}})), "5000 bytes"));
  EXPECT_EQ(heard->bytes, "");
}

TEST(Codec, OneThatAContinuationHidesIsRefusedAtItsStep) {
  FakeNetwork network;
  auto [client, server] = network.connect(proto::cancellable(
      proto::send<int>().then([](int /*n*/) -> Protocol { return proto::send<Opaque>(); })));
  ASSERT_OK(client.send(1));
  ASSERT_OK(server.recv<int>());
  EXPECT_CODE(client.send(Opaque()), kInvalidArgument);
  EXPECT_CODE(server.recv<Opaque>(), kInvalidArgument);
  EXPECT_OK(client.status());
}

}  // namespace
}  // namespace parley::test
