"""gdb pretty-printers for Parley's channel handles, sessions, promises and futures.

Load them with `source`. They only read memory, so they work on a core file. An object may be
garbage, so every pointer is checked before it is trusted, and every walk is bounded.
"""

import itertools
import json
import re

import gdb
import gdb.printing

MOST_LINKS = 20_000  # Of a list; a longer one is counted in part.
MOST_MESSAGES = 1_000  # That are shown. gdb's `print elements` usually stops sooner.
MOST_TEXT = 500
CONS = SET = READY = 1  # A Tag, the state of a Flag, and a bit of a PromiseCore.
EMPTY = "ended, moved from or never connected"
CODES = """OK CANCELLED UNKNOWN INVALID_ARGUMENT DEADLINE_EXCEEDED NOT_FOUND ALREADY_EXISTS
    PERMISSION_DENIED RESOURCE_EXHAUSTED FAILED_PRECONDITION ABORTED OUT_OF_RANGE UNIMPLEMENTED
    INTERNAL UNAVAILABLE DATA_LOSS UNAUTHENTICATED""".split()


class Garbage(Exception):
    """The memory breaks an invariant of its type."""


class Undescribed(Exception):
    """The program has no debug information for the named type."""


def require(condition):
    if not condition:
        raise Garbage()


def plain(type_):
    return type_.strip_typedefs().unqualified()


def leaves(value):
    """The scalars inside a value, in order."""
    type_ = plain(value.type)
    if type_.code != gdb.TYPE_CODE_STRUCT:
        yield value
        return
    for field in type_.fields():
        if hasattr(field, "bitpos"):  # It is not static.
            yield from leaves(value[field])


def held(value):
    """What an atomic or a smart pointer holds, whatever its library calls the member."""
    return next(leaves(value))


def truth(value):
    number = int(held(value))
    require(number in (0, 1))
    return number == 1


def enumerator(value):
    """Such as `kClosed`."""
    name = held(value).format_string(raw=True).rpartition("::")[2]
    require(re.fullmatch(r"k\w+", name))
    return name


def base(value, index=0):
    return value[plain(value.type).fields()[index]]


def find_type(name):
    try:
        return gdb.lookup_type(name)
    except gdb.error:
        raise Undescribed(name) from None


def sibling(value, template):
    """The internal `template`, with the arguments of the value's own type."""
    name = plain(value.type).tag
    return find_type("parley::internal::" + template + name[name.index("<"):])


def at(address, type_):
    """Goes through an array, or gdb would look for the dynamic type and warn about lambdas."""
    return gdb.Value(address).cast(type_.array(0).pointer()).dereference()[0]


def follow(pointer, virtual=None):
    """What a pointer points to. Its virtual table must have `virtual` in its name, if given."""
    address, type_, word = int(pointer), plain(pointer.type).target(), find_type("char").pointer()
    require(address != 0 and address % word.sizeof == 0)
    if virtual:
        symbol = gdb.execute(f"info symbol {int(at(address, word)):#x}", to_string=True)
        require(virtual in symbol and symbol.startswith(("vtable for ", "_ZTV")))
    if not plain(type_).fields():
        raise Undescribed(plain(type_).tag)
    return at(address, type_)


def chain(pointer, successor):
    """The first MOST_LINKS nodes of a list."""
    seen = set()
    while int(pointer) != 0 and len(seen) < MOST_LINKS:
        require(int(pointer) not in seen)
        seen.add(int(pointer))
        node = follow(pointer)
        yield node
        pointer = successor(node)


def quoted(address, size):
    data = bytes(gdb.selected_inferior().read_memory(address, min(size, MOST_TEXT) or 1))[:size]
    text = json.dumps(data.decode("utf-8", "replace"), ensure_ascii=gdb.host_charset() != "UTF-8")
    return text + "..." * (size > MOST_TEXT)


def counted(count, noun):
    return f"{count} {noun}" + ("" if count == 1 else "s")


def status_text(status):
    """The name of the code, and the message in quotes.

    Abseil keeps a code shifted by two bits, or else a pointer. Its versions differ in which of the
    two has the lowest bit set, and in the names of the members.
    """
    bits = int(held(status))
    if bits >> 2 < len(CODES):
        return CODES[bits >> 2]
    namespace = plain(status.type).tag.rpartition("::")[0]
    try:
        rep = follow(at(bits & ~1, find_type(namespace + "::status_internal::StatusRep")).address)
        members = {field.name.rstrip("_"): rep[field] for field in plain(rep.type).fields()}
        code = int(members["code"])
        text, size = itertools.islice(leaves(members["message"]), 2)
    except (Undescribed, KeyError):
        return "an error"
    name = CODES[code] if 0 < code < len(CODES) else "UNKNOWN"
    is_readable = plain(text.type).code == gdb.TYPE_CODE_PTR and int(size) > 0
    return f"{name} {quoted(int(text), int(size))}" if is_readable else name


def ending(value):
    kind = enumerator(value["kind_"])
    if kind != "kCancelled":
        return "closed" if kind == "kClosed" else "destroyed"
    _, found, reason = status_text(value["cancelled_"]).partition('"the peer cancelled: ')
    return 'cancelled "' + reason if found else "cancelled"


# Channels. Each describe_ function returns the phrases of a summary, and the values to show.


class Waiting:
    """The messages in a channel: how many, and the first of them."""

    def __init__(self):
        self.count, self.is_partial, self.first = 0, False, []

    def add(self, message):
        self.count += 1
        if len(self.first) < MOST_MESSAGES:
            self.first.append(message)

    def __str__(self):
        return ("at least " if self.is_partial else "") + counted(self.count, "message")


class Queue:
    """An SpscCore. queues/internal/chunk.h has its layout."""

    def __init__(self, pointer):
        self.core = follow(pointer, "SpscCore")
        require(int(held(self.core["owners_"])) > 0)

    def ending(self, side):
        """How the "sender" or the "receiver" ended, or None."""
        is_gone = int(held(self.core[side + "_gone_"])) == SET
        return ending(self.core[side + "_ending_"]) if is_gone else None

    def waiting(self, type_=None):
        """Without the type of the messages, it only counts."""
        layout = self.core["layout_"].referenced_value()
        slots, size, offset, stride = (
            int(layout[name]) for name in ("slots", "value_size", "first_value", "stride"))
        require(0 < slots <= offset < stride and (type_ is None or type_.sizeof == size))
        front = self.core["front_"]
        group, index = int(front["group"]), int(front["index"])
        found, read = Waiting(), gdb.selected_inferior().read_memory
        for number, chunk in enumerate(chain(front["chunk"], self.successor)):
            begin, end = int(chunk["begin"]), int(chunk["end"])
            if number > 0:
                group, index = begin, 0
            require(begin <= group <= end <= begin + max(stride, 1 << 24) and index < slots)
            found.is_partial = int(self.successor(chunk)) != 0  # It is full, and more follow.
            for start in range(group, end, stride):
                if found.is_partial and (type_ is None or len(found.first) == MOST_MESSAGES):
                    found.count += (end - start) // stride * slots - index
                    break
                for slot, tag in enumerate(bytes(read(start + index, slots - index)), index):
                    if tag != CONS:
                        return found
                    found.add(None if type_ is None else at(start + offset + slot * size, type_))
                index = 0
        return found

    @staticmethod
    def successor(chunk):
        return chunk["next"] if int(held(chunk["link"])) == CONS else 0


def describe_queue(handle, peer):
    side = handle["side_"]
    pointer, bound = side["unbounded"], []
    if int(side["bounded"]) != 0:
        require(int(pointer) == 0)
        credit = follow(side["bounded"], "Credit")
        pointer, bound = credit["queue"], [f"capacity {int(credit['capacity_'])}"]
    elif int(pointer) == 0:
        return [EMPTY], []
    queue = Queue(pointer)
    peer_ending = queue.ending(peer)
    phrases = bound + [f"{peer} {peer_ending or 'open'}"]
    if peer == "receiver":
        return ([] if peer_ending else [str(queue.waiting())]) + phrases, []
    waiting = queue.waiting(plain(handle.type).template_argument(0))
    return [str(waiting)] + phrases, waiting.first


def describe_endpoint(handle):
    out, _ = describe_queue(base(handle, 0), "receiver")
    in_, messages = describe_queue(base(handle, 1), "sender")
    if out == in_ == [EMPTY]:
        return [EMPTY], []
    out, in_ = ("ended" if half == [EMPTY] else ", ".join(half) for half in (out, in_))
    return [f"out: {out}; in: {in_}"], messages


def mailbox_waiting(mailbox):
    """channels/internal/mailbox.h and queues/internal/segment.h have the layout."""
    found = Waiting()
    for envelope in chain(held(mailbox["returned_"]), lambda envelope: envelope["next"]):
        found.add(envelope["message"])
    for segment in chain(held(mailbox["queue_"]["head_"]), lambda segment: held(segment["next"])):
        groups = segment["groups"]
        per_group = plain(groups[0]["states"].type).range()[1] + 1
        stride = 1 << (per_group - 1).bit_length()
        popped, pushed = (index // stride * per_group + index % stride
                          for index in (int(held(segment[name])) for name in ("popped", "pushed")))
        require(max(popped, pushed) <= (plain(groups.type).range()[1] + 1) * per_group)
        found.is_partial = int(held(segment["next"])) != 0
        if len(found.first) == MOST_MESSAGES:
            found.count += max(pushed - popped, 0)
            continue
        for group, cell in (divmod(index, per_group) for index in range(popped, pushed)):
            if enumerator(groups[group]["states"][cell]) != "kFull":
                continue
            letter = groups[group]["slots"][cell]["value_"]
            is_boxed = re.match(r"[\w:]*<parley::internal::Envelope<", plain(letter.type).tag or "")
            found.add(follow(held(letter))["message"] if is_boxed else letter)
    return found


def describe_shared(handle, own):
    """`own` is 0 for a sender and 1 for a receiver."""
    pointer = handle["side_"]["hub_"]
    if int(pointer) == 0:
        return [EMPTY], []
    hub = follow(pointer, "Mailbox")
    sides = [hub["sides_"][0], hub["sides_"][1]]
    require(not truth(sides[own]["gone"]))
    flavour = enumerator(hub["flavour_"])
    waiting = mailbox_waiting(at(int(pointer), sibling(handle, "Mailbox")))
    phrases = ["rendezvous"] if flavour == "kRendezvous" and not waiting.count else [str(waiting)]
    if flavour in ("kBounded", "kDropOldest"):
        phrases.append(f"capacity {int(hub['capacity_'])}")
    if flavour == "kDropOldest":
        phrases.append(f"{int(held(hub['dropped_']))} dropped")
    for side, noun in zip(sides, ("sender", "receiver")):
        phrases.append(f"{noun}s {ending(side['ending'])}" if truth(side["gone"])
                       else counted(int(held(side["handles"])), noun))
    return phrases, waiting.first if own == 1 else []


def describe_pollable(handle):
    pointer = held(handle["state_"])
    if int(pointer) == 0:
        return [EMPTY], []
    state = follow(pointer)
    follow(state["doorbell"].address, virtual="Doorbell")
    phrases, messages = describer_of(state["handle"])(state["handle"])
    return [f"fd {int(state['bell']['fd_'])}"] + phrases, messages


# Sessions. protocols/internal/node.h and position.h have the layout.


def text_of(text):
    size, place = int(text["size_"]), text["bytes_"]
    is_inside = size <= place["inside"].type.sizeof
    return quoted(int(place["inside"].address if is_inside else place["apart"]), size)


def type_name(type_info):
    """A std::type_info is a virtual table and a mangled name."""
    text = find_type("char").pointer()
    mangled = at(int(type_info) + text.sizeof, text).string("latin-1")
    require(re.fullmatch(r"\*?[\w$.]+", mangled))
    name = gdb.execute("demangle -l c++ -- _ZTS" + mangled.lstrip("*"), to_string=True)
    name = name.strip().replace("typeinfo name for ", "", 1)
    name = re.sub(r"std::(\w+::)?basic_string<char, std::(\w+::)?char_traits<char>, "
                  r"std::(\w+::)?allocator<char> ?> ?", "std::string", name)
    return "void" if name == "parley::internal::Nothing" else name


def describe_step(face, kind):
    sends = truth(face["sends"])
    if kind == "kCancel":
        return "must cancel" if sends else "awaits a cancellation"
    if kind == "kChoice":
        count = int(face["turnoff_count"])
        labels = [text_of(face["turnoffs"][i]["label"]) for i in range(min(count, 20))]
        labels += ["..."] * (count > 20)
        return ("to choose " if sends else "to offer ") + " | ".join(labels)
    node = follow(face["node"])
    name = " " + text_of(node["name"]) if int(node["name"]["size_"]) > 0 else ""
    return ("to send " if sends else "to receive ") + type_name(node["type"]) + name


def next_step(core):
    """As Position::settle(), as far as that needs none of the program's own functions."""
    first, last = itertools.islice(leaves(core["views_"]), 2)
    walk = follow(last - 1) if int(first) != int(last) else core["base_"]
    position, owed = walk["front_"], held(walk["owed_"])
    if int(owed) != 0 and int(follow(owed)["passed"]) > 0:  # It has sent ahead of a receive.
        position = held(owed["stops"])[int(owed["head"])]["position"]
    frame = plain(position["frames_"].type).template_argument(0).pointer()
    frames = chain(held(position["frames_"]).cast(frame), lambda f: held(f["below"]).cast(frame))
    outer = (each["later"]["body"] for each in frames if int(each["later"]["left"]) > 0)
    inner = [position["body_"]] if int(position["left_"]) > 0 else []
    pointer = position["face_"]
    for _ in range(MOST_LINKS):
        face = follow(pointer)
        kind = enumerator(face["kind"])
        if kind in ("kMessage", "kChoice", "kCancel"):
            return describe_step(face, kind)
        if kind in ("kCounted", "kDeferred"):
            break
        if kind == "kEnd" or (kind == "kRepeat" and int(face["node"]["count"]) == 0):
            pointer = inner.pop() if inner else next(outer, None)
            if pointer is None:
                return "finished"
        elif kind in ("kSequence", "kRepeat", "kRegion", "kUpdate"):
            if kind == "kSequence":
                second = face["node"]["second"]["face_"]
                inner.append(second if truth(face["sends"]) else second["dual"])
            pointer = face["next"]
        else:
            return "malformed protocol"
    return "next step not yet computed"


def session_waiting(wire):
    found = Queue(wire["main_"]["in"]).waiting()
    if truth(wire["stamped_"]):  # The main lane has an entry for every message.
        return found
    first = int(held(follow(wire["lanes_"])["head_"])) & ~1
    lane_type = find_type("parley::internal::Lanes::Lane").pointer()
    for lane in chain(gdb.Value(first).cast(lane_type), lambda lane: lane["next"]):
        if int(lane["sender"]) != int(wire["side_"]):
            more = Queue(lane["queue"]).waiting()
            found.count += more.count
            found.is_partial |= more.is_partial
    return found


def describe_session(handle):
    pointer = held(handle["core_"])
    if int(pointer) == 0:
        return ["moved from or never connected"], []
    core = follow(pointer)
    require(truth(core["direct_"]) >= truth(core["plain_"]))
    follow(core["base_"]["front_"]["face_"])
    if (status := status_text(core["status_"])) != "OK":
        return ["stopped: " + status], []
    step = next_step(core)
    if truth(core["ended_"]):
        return [step if step == "finished" else "ended"], []
    if int(held(core["relay_"])) != 0:
        return [step, "peer in another process"], []
    wire = core["wire_"]
    phrases = [step, str(session_waiting(wire))]
    if int(wire["credit_out_"]) != 0:
        phrases.append(f"capacity {int(follow(wire['credit_out_'], 'Credit')['capacity_'])}")
    return phrases + ["peer " + (Queue(wire["main_"]["out"]).ending("receiver") or "open")], []


# Promises and futures.


def outcome(value):
    """The value in an absl::StatusOr; nothing for an absl::Status."""
    return [value["data_"]] if "StatusOr<" in plain(value.type).tag else []


def describe_promise(handle, empty="moved from or never connected"):
    pointer = held(handle["state_"])
    if int(pointer) == 0:
        return [empty], []
    state = follow(pointer)
    require(0 < int(held(state["references"])) < 1 << 40)
    is_cancelled, how = truth(state["cancelled_"]), ending(state["ending_"])
    if int(held(state["core"])) & READY == 0:
        return ["pending"], []
    return (["resolver " + how], []) if is_cancelled else (["resolved"], outcome(state["value"]))


def describe_future(handle):
    pointer = held(handle["task_"])
    if int(pointer) == 0:
        return ["taken, moved from or without a task"], []
    task = follow(pointer, "TaskOf")
    require(int(held(task["users_"])) > 0)
    if int(held(task["core_"])) & READY == 0:
        states = {"kWaiting": "waiting for its inputs", "kQueued": "queued", "kClaimed": "running"}
        return [states[enumerator(task["state_"])]], []
    if int(held(task["thrown_"])) != 0:
        return ["threw an exception"], []
    if (status := status_text(task["status_"])) != "OK":
        return ["failed: " + status], []
    return ["ready"], outcome(at(int(pointer), sibling(handle, "pooling::TaskFor"))["value"])


DESCRIBERS = {
    "Sender": lambda handle: describe_queue(handle, "receiver"),
    "Receiver": lambda handle: describe_queue(handle, "sender"),
    "Endpoint": describe_endpoint,
    "OneShotSender": lambda handle: describe_queue(base(handle), "receiver"),
    "SharedSender": lambda handle: describe_shared(handle, 0),
    "SharedReceiver": lambda handle: describe_shared(handle, 1),
    "MpscReceiver": lambda handle: describe_shared(base(handle), 1),
    "Pollable": describe_pollable,
    "Session": describe_session,
    "Promise": describe_promise,
    "Resolver": lambda handle: describe_promise(handle, "used, moved from or never connected"),
    "Future": describe_future,
}


def describer_of(value):
    match = re.fullmatch(r"parley::(\w+)(<.*>)?", plain(value.type).tag or "")
    return DESCRIBERS.get(match[1]) if match else None


class Summary:
    def __init__(self, text, values):
        self._text, self._values = text, values

    def to_string(self):
        return self._text


class SummaryWithValues(Summary):
    def children(self):
        return ((f"[{index}]", value) for index, value in enumerate(self._values))

    def display_hint(self):
        return "array"


class Printers(gdb.printing.PrettyPrinter):
    def __call__(self, value):
        describe = describer_of(value)
        if describe is None:
            return None
        values = []
        try:
            phrases, values = describe(value)
        except Undescribed as missing:
            phrases = [f"no debug information for {missing}"]
        except (Garbage, gdb.MemoryError, OverflowError):
            phrases = ["invalid: not constructed, or destroyed"]
        except gdb.error:  # Optimised out, or from another version of Parley: show the members.
            return None
        name = plain(value.type).tag.partition("<")[0]
        return (SummaryWithValues if values else Summary)(f"{name} ({', '.join(phrases)})", values)


gdb.printing.register_pretty_printer(None, Printers("parley"), replace=True)
