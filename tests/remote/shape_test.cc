#include "parley/remote/internal/shape.h"

#include <gtest/gtest.h>

#include <string>

#include "tests/remote/script.h"
#include "tests/support/outcomes.h"

namespace parley::test {
namespace {

absl::Status compared(const Protocol& clients, const Protocol& servers) {
  return relaying::compare_shapes(relaying::shape_of(clients).value(),
                                  relaying::shape_of(servers).value());
}

Protocol menu(const Protocol& after_order) {
  return proto::rec([&](const Protocol& again) {
    return proto::choose({{"order", proto::seq(after_order, again)}, {"leave", proto::end()}});
  });
}

TEST(Shape, NamesTheFirstDifferenceAndTheWayToIt) {
  const Protocol usual = menu(proto::send<int>().then(proto::recv<std::string>()));
  EXPECT_EQ(compared(menu(proto::send<int>().then(proto::recv<double>())), usual).message(),
            R"(the two protocols differ after the client chooses "order", sends "int32": in the )"
            R"(client's, the client receives "double"; in the server's, it receives "string")");
  EXPECT_TRUE(says(compared(usual.dual(), usual), "at the start"));
  EXPECT_TRUE(says(compared(proto::choose({{"leave", proto::end()}}), usual),
                   R"(only the server's has the label "order")"));
  EXPECT_TRUE(says(compared(usual, proto::choose({{"leave", proto::end()}})),
                   R"(only the client's has the label "order")"));
  EXPECT_TRUE(
      says(compared(proto::repeat(3, proto::send<int>()), proto::repeat(4, proto::send<int>())),
           "3 times"));
  EXPECT_TRUE(
      says(compared(proto::send<int>(), proto::send<int>().then(proto::cancel())), "is done"));
}

TEST(Shape, IsNoMatterOfHowAProtocolIsWritten) {
  const proto::Var<int> n("n");
  const auto loop = [](int steps) {
    return proto::rec([=](Protocol next) {
      for (int i = 0; i < steps; ++i) next = proto::send<int>().then(next);
      return next;
    });
  };
  EXPECT_OK(compared(loop(2), loop(3)));
  EXPECT_OK(compared(proto::choose({{"a", proto::send<int>()}, {"b", proto::end()}}),
                     proto::choose({{"b", proto::end()}, {"a", proto::send<int>("named")}})));
  EXPECT_OK(compared(proto::update(n, "1", [](int /*n*/) { return 1; })
                         .then(proto::send<int>().where("odd", [](int v) { return v % 2 != 0; })),
                     proto::cancellable(proto::send<int>())));
  EXPECT_OK(compared(proto::send<int>().then([](int /*n*/) { return proto::end(); }), loop(1)));
}

TEST(Shape, IsWorkedOutOnceForAClientsSessions) {
  const auto unfolded = std::make_shared<int>(0);
  const Protocol counting = proto::rec(0, [unfolded](auto& again, int n) -> Protocol {
    ++*unfolded;
    return proto::send<int>().then(again(n + 1));
  });
  const remote::Client client = scripted_client({}, std::make_shared<Heard>());
  EXPECT_CODE(client.connect("it", counting), kCancelled);
  EXPECT_GT(std::exchange(*unfolded, 0), 100);
  EXPECT_CODE(client.connect("it", counting), kCancelled);
  EXPECT_EQ(*unfolded, 0);
}

}  // namespace
}  // namespace parley::test
