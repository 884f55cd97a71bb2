"""A client of Parley's wire format, written from remote/parley.proto alone."""

import queue
import struct

import parley_pb2 as pb

SECONDS = 30  # How long any call may take.
_NUMBERS = {"bool": "?", "int32": "i", "int64": "q", "uint8": "B", "double": "d"}


def encode(type_name, value):
    """The bytes of a Step.value."""
    if type_name == "string":
        return value.encode()
    if type_name in _NUMBERS:
        return struct.pack("<" + _NUMBERS[type_name], value)
    element = type_name[len("list<"):-1]
    parts = [encode(element, item) for item in value]
    if element not in _NUMBERS:
        parts = [struct.pack("<I", len(part)) + part for part in parts]
    return b"".join(parts)


def decode(type_name, data):
    """The inverse of encode."""
    if type_name == "string":
        return data.decode()
    if type_name in _NUMBERS:
        return struct.unpack("<" + _NUMBERS[type_name], data)[0]
    element = type_name[len("list<"):-1]
    items = []
    while data:
        if element in _NUMBERS:
            size = struct.calcsize("<" + _NUMBERS[element])
        else:
            size, data = struct.unpack_from("<I", data)[0], data[4:]
        items.append(decode(element, data[:size]))
        data = data[size:]
    return items


def state(kind, type_name="", to=None, **labels):
    """A state of a shape, which leads either `to` one state or to one for each label."""
    ways = [pb.Way(label=label, state=target) for label, target in labels.items()]
    if to is not None:
        ways.append(pb.Way(state=to))
    return pb.State(kind=kind, type=type_name, ways=ways)


class Call:
    """One call of Talk. It checks nothing that it sends, so that a test can cheat."""

    def __init__(self, channel, **options):
        self._outgoing = queue.SimpleQueue()
        talk = channel.stream_stream("/parley.remote.v1.Sessions/Talk",
                                     response_deserializer=pb.Frame.FromString)
        self._call = talk(iter(self._outgoing.get, None), timeout=SECONDS, **options)
        self._incoming = self._parts()

    def _parts(self):
        for frame in self._call:
            if frame.HasField("hello"):
                yield frame.hello
            yield from frame.steps
            if frame.HasField("finish"):
                yield frame.finish
            if frame.HasField("cancel"):
                yield frame.cancel

    def write_bytes(self, data):
        self._outgoing.put(data)

    def write(self, **fields):
        self.write_bytes(pb.Frame(**fields).SerializeToString())

    def hello(self, protocol, shape, version=1, **fields):
        self.write(hello=pb.Hello(version=version, protocol=protocol, shape=shape, **fields))

    def choose(self, label):
        self.write(steps=[pb.Step(label=label)])

    def send(self, type_name, value):
        self.write(steps=[pb.Step(type=type_name, value=encode(type_name, value))])

    def half_close(self):
        self._outgoing.put(None)

    def read(self):
        """The next Hello, Step, Finish or Cancel, or None after OK. Raises any other status."""
        return next(self._incoming, None)

    def receive(self, type_name):
        step = self.read()
        if not isinstance(step, pb.Step) or step.type != type_name:
            raise AssertionError(f"expected a {type_name}, got {step!r}")
        return decode(type_name, step.value)

    def close(self):
        self.half_close()
        self._call.cancel()
