// A worker for the test. It prints its address, takes one piece, and then does as its argument
// says:
//
//   shorten, change, echo   answers with less, with other lines, or with the piece as it came
//   keep                    never answers
//   die, pause              sends itself SIGKILL or SIGSTOP

#include <unistd.h>

#include <csignal>
#include <iostream>
#include <string>
#include <string_view>

#include "examples/remote/protocol.h"
#include "parley/remote/server.h"

int main(int argc, char** argv) {
  namespace proto = parley::proto;
  const std::string_view fault = argc > 1 ? argv[1] : "";
  const parley::Protocol unchecked = proto::cancellable(proto::seq(
      proto::send<bool>(), proto::send<bool>(), proto::rec([](const parley::Protocol& again) {
        return proto::choose(
            {{"sort", proto::seq(proto::send<std::string>(), proto::recv<std::string>(), again)},
             {"done", proto::end()}});
      })));
  parley::remote::Server server = parley::remote::make_server().value();
  const auto sessions = server.offer(example::kSortProtocolName, unchecked).value();
  std::cout << server.listen().value() << '\n' << std::flush;

  parley::Session session = sessions.recv().value();
  session.recv<bool>().IgnoreError();
  session.recv<bool>().IgnoreError();
  session.offer().IgnoreError();
  std::string text = session.recv<std::string>().value();
  std::cerr << "took a piece\n";
  if (fault == "die") std::raise(SIGKILL);
  if (fault == "pause") std::raise(SIGSTOP);
  if (fault == "shorten") text.pop_back();
  if (fault == "change") ++text.front();
  if (fault != "keep") session.send(text).IgnoreError();
  pause();
}
