"""A Python client, honest and not, against the C++ server in peer.cc."""

import subprocess
import sys
import unittest

import grpc

import parley_pb2 as pb
from wire import Call, state

PEER = sys.argv.pop(1)
MESSAGE_BYTES = 1000
FRAME_BYTES = MESSAGE_BYTES + 512 * 1024
Code = grpc.StatusCode
S = pb.State

CLERK = [
    state(S.CHOOSE, quit=8, add=1, split=3, sum=6),
    state(S.SEND, "int32", to=2),
    state(S.RECEIVE, "int64", to=0),
    state(S.SEND, "string", to=4),
    state(S.OFFER, some=5, none=0),
    state(S.RECEIVE, "list<string>", to=0),
    state(S.SEND, "list<double>", to=7),
    state(S.RECEIVE, "double", to=0),
    state(S.END),
]


class Case(unittest.TestCase):
    """Each test has a server, and an honest session that must outlive whatever the test does."""

    handshake_ms = 30000

    def setUp(self):
        self.peer = subprocess.Popen([PEER], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                                     text=True, bufsize=1)
        self.addCleanup(self.end_peer)
        self.ask(f"limits {MESSAGE_BYTES} {self.handshake_ms} 30000")
        self.channel = grpc.insecure_channel(self.ask("listen 127.0.0.1:0"),
                                             [("grpc.enable_http_proxy", 0)])
        self.addCleanup(self.channel.close)
        self.honest = self.session()
        self.assertEqual(self.add(self.honest, 1), 1)

    def tearDown(self):
        self.assertEqual(self.add(self.honest, 2), 3)
        self.quit(self.honest)

    def end_peer(self):
        with self.peer:
            try:
                self.peer.communicate(timeout=30)
            finally:
                self.peer.kill()
        self.assertEqual(self.peer.returncode, 0)

    def line(self):
        return self.peer.stdout.readline().strip()

    def ask(self, command):
        print(command, file=self.peer.stdin)
        return self.line()

    def call(self, **options):
        call = Call(self.channel, **options)
        self.addCleanup(call.close)
        return call

    def session(self, shape=CLERK, **hello):
        call = self.call()
        call.hello("clerk", shape, **hello)
        self.assertEqual(call.read(), pb.Hello(version=1, message_bytes=MESSAGE_BYTES))
        self.assertEqual(self.ask("clerk"), "OK")
        return call

    def add(self, call, n):
        call.choose("add")
        call.send("int32", n)
        return call.receive("int64")

    def quit(self, call):
        call.choose("quit")
        call.write(finish=pb.Finish())
        self.assert_ends_well(call)

    def assert_ends_well(self, call):
        # A server that has read a finish need not send its own.
        self.assertIn(list(iter(call.read, None)), ([], [pb.Finish()]))
        self.assertEqual(self.line(), "finished")

    def assert_blamed(self, call, text="", outcome="violation"):
        cancel = call.read()
        self.assertIsInstance(cancel, pb.Cancel)
        self.assertEqual(cancel.code, Code.FAILED_PRECONDITION.value[0], cancel)
        self.assertIn(pb.Payload(url="parley/violation"), cancel.payloads)
        self.assertIn(text, cancel.message.decode())
        self.assertIsNone(call.read())
        self.assertEqual(self.line(), outcome)

    def assert_refused(self, call, code, text=""):
        with self.assertRaises(grpc.RpcError) as caught:
            call.read()
        self.assertEqual(caught.exception.code(), code, caught.exception.details())
        self.assertIn(text, caught.exception.details())


class Honest(Case):
    def test_numbers_strings_lists_and_choices(self):
        call = self.session()
        self.assertEqual(self.add(call, 2**31 - 1), 2**31 - 1)
        self.assertEqual(self.add(call, 2**31 - 1), 2**32 - 2)
        call.choose("split")
        call.send("string", "to be  früh")
        self.assertEqual(call.read().label, "some")
        self.assertEqual(call.receive("list<string>"), ["to", "be", "früh"])
        call.choose("split")
        call.send("string", "")
        self.assertEqual(call.read().label, "none")
        call.choose("sum")
        call.send("list<double>", [0.5, -2.25, 8])
        self.assertEqual(call.receive("double"), 6.25)
        self.quit(call)

    def test_one_frame_holds_a_hello_and_steps_and_then_a_half_close(self):
        call = self.call()
        call.write(hello=pb.Hello(version=1, protocol="clerk", shape=CLERK),
                   steps=[pb.Step(label="add"), pb.Step(type="int32", value=b"\7\0\0\0"),
                          pb.Step(label="quit")])
        call.half_close()
        self.assertIsInstance(call.read(), pb.Hello)
        # The answer and the outcome come from two threads.
        self.assertEqual({self.ask("clerk"), self.line()}, {"OK", "finished"})
        self.assertEqual(call.receive("int64"), 7)
        self.assertEqual(list(iter(call.read, None)), [pb.Finish()])

    def test_a_hidden_shape_agrees(self):
        self.quit(self.session([state(S.HIDDEN)]))

    def test_a_later_version_is_answered_with_the_first(self):
        self.quit(self.session(version=2))

    def test_unknown_fields_are_ignored(self):
        call = self.session()
        call.write_bytes(b"\x78\x01\x82\x01\x02hi")  # Field 15 is 1, and field 16 is "hi".
        self.quit(call)

    def test_a_message_of_exactly_the_limit(self):
        call = self.session()
        call.choose("split")
        call.send("string", " " * MESSAGE_BYTES)
        self.assertEqual(call.read().label, "none")
        self.quit(call)

    def test_a_reason_reaches_the_server(self):
        call = self.session()
        call.write(cancel=pb.Cancel(code=Code.NOT_FOUND.value[0], message=b"no such thing",
                                    payloads=[pb.Payload(url="a/b", value=b"c")], received=0))
        self.assertIsNone(call.read())
        self.assertEqual(self.line(), "NOT_FOUND: no such thing [a/b='c']")


class Cheating(Case):
    def test_wrong_type(self):
        call = self.session()
        call.choose("add")
        call.send("int64", 1)
        self.assert_blamed(call, "int64")

    def test_wrong_label(self):
        call = self.session()
        call.choose("steal")
        self.assert_blamed(call, "steal")

    def test_a_message_in_place_of_a_choice(self):
        call = self.session()
        call.send("int32", 1)
        self.assert_blamed(call, "int32")

    def test_broken_predicate(self):
        call = self.session()
        call.choose("add")
        call.send("int32", -3)
        self.assert_blamed(call, "n >= 0")

    def test_undecodable_value(self):
        call = self.session()
        call.write(steps=[pb.Step(label="sum"), pb.Step(type="list<double>", value=b"123456789")])
        self.assert_blamed(call)

    def test_a_step_after_the_end(self):
        call = self.session()
        call.write(steps=[pb.Step(label="quit"), pb.Step(label="add")])
        self.assert_blamed(call, "add", outcome="finished")  # The server had all that was due.

    def test_a_finish_before_the_end(self):
        call = self.session()
        call.write(finish=pb.Finish())
        self.assertIsNone(call.read())  # The finish has ended the call.
        self.assertEqual(self.line(), "violation")

    def test_garbage_frame(self):
        call = self.session()
        call.write_bytes(b"\xff" * 20)
        self.assert_blamed(call)

    def test_a_second_hello(self):
        call = self.session()
        call.hello("clerk", CLERK)
        self.assert_blamed(call)

    def test_oversize_message(self):
        call = self.session()
        call.choose("split")
        call.send("string", " " * (MESSAGE_BYTES + 1))
        self.assert_blamed(call, str(MESSAGE_BYTES))

    def test_oversize_frame(self):
        call = self.session()
        call.choose("split")
        call.send("string", " " * FRAME_BYTES)
        self.assert_refused(call, Code.RESOURCE_EXHAUSTED)  # By gRPC, which does not read it.
        self.assertRegex(self.line(), "^UNAVAILABLE")


class Refused(Case):
    def test_no_hello(self):
        call = self.call()
        call.choose("add")
        self.assert_refused(call, Code.INVALID_ARGUMENT, "hello")

    def test_garbage_in_place_of_a_hello(self):
        call = self.call()
        call.write_bytes(b"\xff" * 20)
        self.assert_refused(call, Code.INVALID_ARGUMENT)

    def test_wrong_version(self):
        call = self.call()
        call.hello("clerk", CLERK, version=0)
        self.assert_refused(call, Code.UNIMPLEMENTED, "version")

    def test_unknown_name(self):
        call = self.call()
        call.hello("judge", CLERK)
        self.assert_refused(call, Code.NOT_FOUND, "judge")

    def test_another_shape(self):
        call = self.call()
        call.hello("clerk", [CLERK[0], state(S.SEND, "float", to=2), *CLERK[2:]])
        self.assert_refused(call, Code.FAILED_PRECONDITION, "float")

    def test_compression(self):
        call = self.call(compression=grpc.Compression.Gzip)
        call.hello("clerk", CLERK)
        self.assert_refused(call, Code.UNIMPLEMENTED)

    def test_oversize_hello(self):
        call = self.call()
        call.hello("x" * FRAME_BYTES, CLERK)
        self.assert_refused(call, Code.RESOURCE_EXHAUSTED)


class Mute(Case):
    handshake_ms = 1000

    def test_a_hello_that_never_comes(self):
        # The text tells the server's refusal from the end of the call's own time.
        self.assert_refused(self.call(), Code.DEADLINE_EXCEEDED, "handshake")


if __name__ == "__main__":
    unittest.main()
