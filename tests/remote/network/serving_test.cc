// Where a server listens, what it offers, and whom it refuses.

#include <google/protobuf/duration.pb.h>
#include <google/protobuf/wrappers.pb.h>
#include <grpcpp/generic/async_generic_service.h>
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/grpcpp.h>
#include <gtest/gtest.h>

#include <memory>
#include <string>
#include <vector>

#include "tests/remote/network/ends.h"

namespace parley::test {
namespace {

using enum absl::StatusCode;

TEST(Serving, OnLoopbackByDefault) {
  Offering offering;
  const std::string address = offering.server.listen().value();
  EXPECT_TRUE(address.starts_with("127.0.0.1:") && !address.ends_with(":0")) << address;
  Ends ends = offering.open(remote::make_client(address).value());
  EXPECT_TRUE(echoes(ends));
}

TEST(Serving, OnTwoPortsAtOnce) {
  Offering offering;
  Ends first = offering.open(offering.listen());
  Ends second = offering.open(offering.listen());
  EXPECT_TRUE(echoes(first));
  EXPECT_TRUE(echoes(second));
}

TEST(Serving, NotOnAUnixSocket) {
  const std::string address = "unix:" + testing::TempDir() + "socket";
  Offering offering;
  for (const absl::Status& status :
       {offering.server.listen(address).status(), remote::make_client(address).status()}) {
    EXPECT_CODE(status, kInvalidArgument);
    EXPECT_TRUE(says(status, "Unix socket"));
  }
}

TEST(Serving, NotOnAPortThatIsTaken) {
  Offering first;
  Offering second;
  EXPECT_CODE(second.server.listen(first.server.listen().value()), kUnavailable);
  Ends ends = second.open(second.listen());
  EXPECT_TRUE(echoes(ends));
}

// It ends every call with the name of the method.
class OtherService final : public grpc::CallbackGenericService {
  struct Answer final : grpc::ServerGenericBidiReactor {
    explicit Answer(const std::string& method) { Finish({grpc::StatusCode::ABORTED, method}); }
    void OnDone() override { delete this; }
  };

  grpc::ServerGenericBidiReactor* CreateReactor(
      grpc::GenericCallbackServerContext* context) override {
    return new Answer(context->method());
  }
};

std::string call_other_service(const std::string& address) {
  grpc::GenericStub stub(grpc::CreateChannel(address, grpc::InsecureChannelCredentials()));
  grpc::ClientContext context;
  context.set_deadline(std::chrono::system_clock::now() + kPatience);
  const grpc::Slice nothing;
  const grpc::ByteBuffer request(&nothing, 1);
  grpc::ByteBuffer reply;
  grpc::CompletionQueue queue;
  grpc::Status status;
  const auto call = stub.PrepareUnaryCall(&context, "/other.Service/Ask", request, &queue);
  call->StartCall();
  call->Finish(&reply, &status, nullptr);
  void* tag = nullptr;
  bool ok = false;
  queue.Next(&tag, &ok);
  return status.error_message();
}

TEST(Serving, OnTheUsersBuilderBesideAnotherService) {
  constexpr std::size_t kAboveGrpcsOwn = std::size_t{5} << 20;
  OtherService other;
  std::unique_ptr<grpc::Server> host;
  Offering offering(echo(), {.message_bytes = kAboveGrpcsOwn});
  int port = 0;
  {
    grpc::ServerBuilder builder;
    builder.AddListeningPort("127.0.0.1:0", grpc::InsecureServerCredentials(), &port);
    builder.RegisterCallbackGenericService(&other);
    ASSERT_OK(offering.server.add_to(builder));
    host = builder.BuildAndStart();
  }
  const std::string address = absl::StrCat("127.0.0.1:", port);
  const remote::Client client =
      remote::make_client(address, {.limits = {.message_bytes = kAboveGrpcsOwn}}).value();
  Ends ends = offering.open(client);
  EXPECT_EQ(call_other_service(address), "/other.Service/Ask");
  EXPECT_TRUE(echoes(ends, std::string(kAboveGrpcsOwn, 'x')));

  offering.server = remote::make_server().value();  // The user's server outlives Parley's.
  EXPECT_TRUE(cancelled_by(ends.server.recv<std::string>(kPatience), kUnavailable, "closing"));
  EXPECT_TRUE(cancelled_by(client.connect("it", echo(), kPatience), kUnavailable, "closing"));
  EXPECT_EQ(call_other_service(address), "/other.Service/Ask");
}

TEST(Serving, EachNameHasItsOwnProtocolAndSessions) {
  Offering offering;
  const SharedReceiver<Session> counts = offering.server.offer("count", proto::recv<int>()).value();
  const remote::Client client = offering.listen();
  Session count = client.connect("count", proto::recv<int>(), kPatience).value();
  Ends ends = offering.open(client);
  EXPECT_OK(counts.recv(kPatience).value().send(7));
  EXPECT_EQ(count.recv<int>(kPatience).value(), 7);
  EXPECT_TRUE(count.finished());
  EXPECT_TRUE(echoes(ends));
}

TEST(Serving, MessagesOfProtocolBuffersCross) {
  using google::protobuf::Duration;
  using google::protobuf::StringValue;
  Offering offering(proto::send<Duration>().then(proto::recv<std::vector<StringValue>>()));
  const remote::Client client = offering.listen();
  Ends ends = offering.open(client);
  Duration time;
  time.set_seconds(-90);
  ASSERT_OK(ends.client.send(time));
  EXPECT_EQ(ends.server.recv<Duration>(kPatience).value().seconds(), -90);
  std::vector<StringValue> words(2);
  words[1].set_value("late");
  ASSERT_OK(ends.server.send(words));
  words = ends.client.recv<std::vector<StringValue>>(kPatience).value();
  ASSERT_EQ(words.size(), 2);
  EXPECT_EQ(words[0].value(), "");
  EXPECT_EQ(words[1].value(), "late");
  EXPECT_TRUE(cancelled_by(client.connect("it", proto::send<StringValue>(), kPatience),
                           kFailedPrecondition, "google.protobuf.Duration"));
}

TEST(Refusal, OfAnUnknownNameOrAnotherProtocolLeavesTheClientUsable) {
  Offering offering;
  const remote::Client client = offering.listen();
  EXPECT_TRUE(cancelled_by(client.connect("that", echo(), kPatience), kNotFound, "that"));
  EXPECT_TRUE(cancelled_by(client.connect("it", proto::send<double>(), kPatience),
                           kFailedPrecondition, "double"));
  EXPECT_TRUE(cancelled_by(client.connect("it", echo().dual(), kPatience), kFailedPrecondition));
  EXPECT_CODE(offering.sessions.try_recv(), kUnavailable);
  Ends ends = offering.open(client);
  EXPECT_TRUE(echoes(ends));
}

TEST(Refusal, OfAWithdrawnOfferUntilItIsMadeAgain) {
  Offering offering;
  const remote::Client client = offering.listen();
  Ends earlier = offering.open(client);
  Session queued = client.connect("it", echo(), kPatience).value();
  offering.sessions = {};
  EXPECT_TRUE(cancelled_by(client.connect("it", echo(), kPatience), kNotFound));
  queued.send("anyone?").IgnoreError();
  EXPECT_CODE(queued.recv<std::string>(kPatience), kCancelled);
  EXPECT_TRUE(echoes(earlier));
  offering.sessions = offering.server.offer("it", echo()).value();
  Ends later = offering.open(client);
  EXPECT_TRUE(echoes(later));
}

TEST(Closing, CancelsBothEndsAndClosesTheOffers) {
  Offering offering;
  Ends ends = offering.open(offering.listen());
  ASSERT_OK(ends.client.send("hello"));
  ASSERT_OK(ends.server.recv<std::string>(kPatience));
  offering.server.close();
  EXPECT_TRUE(cancelled_by(ends.client.recv<std::string>(kPatience), kUnavailable, "closing"));
  EXPECT_TRUE(cancelled_by(ends.server.send("hello"), kUnavailable, "closing"));
  EXPECT_CODE(offering.sessions.recv(kPatience), kOutOfRange);
  EXPECT_CODE(offering.server.listen(), kFailedPrecondition);
}

}  // namespace
}  // namespace parley::test
