#!/usr/bin/env python3
"""Usage: translate.py FOLDER

Copies the library's headers to FOLDER/parley with their plain comments in Doxygen's markup, and
writes a front page that lists the public ones. It relies on clang-format's layout.
"""

import itertools
import pathlib
import re
import sys

ROOT = pathlib.Path(__file__).resolve().parents[2]
COMMENT = r"(?:^ *//.*\n)"
TOPIC = r"(?:^|(?<=\. ))(Roles|Progress[a-z, ]*|Ordering|Memory|Exceptions|Cost|Time):"
INTERNAL = r"(?ms)(^namespace (?:parley::)?internal\b.*?^\}  // namespace (?:parley::)?internal\b)"
# Just before a nested class, or anything that is declared in a namespace.
DECLARATION = (r"(?m)^(?=  class \w[^;\n]*\{$)|(?:(?<=\n\n)|(?<=[;}]\n)|^///.*\n)"
               r"(?=[\w\[])(?!namespace|(?:template .*\n)?struct internal::)")

FRONT_PAGE = """@mainpage API reference
Each header opens with what it is for, an example, who may call what, and its guarantees.

Names in `internal` are not part of the API. Where one shows in a signature, it stands for:

| Name | Meaning |
|---|---|
| `Outcome<T>` | `absl::StatusOr<T>`, or `absl::Status` if T is void |
| `ValueOf<F>` | What F returns, without an `absl::StatusOr` around it; void for `absl::Status` |
| `Words` | A string of any kind |
| `Yields<R, F, T, V...>` | F takes a T, unless that is void, and each V, and returns an R |
| `Clause` | A guard or an update. It converts to a Protocol, and `then()` says what follows it |
| `Receives`, `Sends` | Any handle of a queue or a channel that can receive, or send |
| `AsioToken` | A completion token of Asio's: anything but a `Wait`, or what converts to one |
| `Element<Range>` | An element of the range: a reference to it, or a value if it would not last |
| `Core` | The algorithm behind a structure, whose `Value` is its T |
"""


def escape(text):
    """Doxygen must not take `<T>` for HTML, nor `@` for a command. It leaves `code` alone."""
    parts = re.split(r"(`[^`]*`)", text)
    parts[::2] = [re.sub(r"[\\@&<>#%]|(?<![\w>])::", r"\\\g<0>", part) for part in parts[::2]]
    return "".join(parts)


def markup(comment):
    """A comment as Doxygen's text. An indented block is shown as it is."""
    lines = [line.lstrip()[3:] for line in comment.splitlines() if "// NOLINT" not in line]
    parts = []
    for is_block, group in itertools.groupby(lines, lambda line: line.startswith("  ")):
        text = "\n".join(line[2:] if is_block else line for line in group)
        if is_block:
            language = "unparsed" if re.match(r"[\w()]+ {2,}\w", text) else "cpp"  # Is it a table?
            parts.append(f"@code{{.{language}}}\n{text}\n@endcode")
        else:
            parts.append(re.sub(TOPIC, r"\n\n**\1:**", escape(text), flags=re.M))
    return "\n".join(parts)


def documentation(text):
    return "".join(f"/// {line}\n" for line in text.splitlines())


def move_constraints(code):
    """Doxygen loses its way in a requires-clause that follows the parameters."""
    def move(match):
        constraint = re.sub(r"!(?=\w)", "not ", " ".join(match["constraint"].split()))
        return f"  // Requires `{constraint}`.\n{match['declaration']}"

    declaration = r"(?: +template .*\n)?( +)(?!template |//)\S.*\n(?:\2 {4,}.*\n)*"
    clause = r"\2  requires(?P<constraint>.*\n(?:\2 {4,}.*\n)*)(?=\2[{=])"
    return re.sub(f"(?m)^(?P<declaration>{declaration}){clause}", move, code)


def translate_internal(code):
    """Only members get documentation, which public classes may inherit."""
    code = code.replace(" protected:", " private:")
    return re.sub(r"(?m)(?:^  //.*\n)+(?=  (?!class |struct |enum |/)\S)",
                  lambda comment: documentation(markup(comment[0])), code)


def translate_public(code, name):
    # The overloads that only explain a mistake reach to the next empty line.
    code = re.sub(r"(?m)^ *// Misuse ends up.*\n(?:(?!\}  //|\};).+\n)+", "", code)
    code = code.replace("= internal::forever()", "= {}")
    code = re.sub(r"(?m)^.*namespace PARLEY_ASIO_NAMESPACE.*\n", "", code)
    # Doxygen would list a private base's members, and misses a using-declaration with arguments.
    code = re.sub(r"(?m)^(class \w+) : private .*\{$", r"\1 {", code)
    code = re.sub(r"(?m)^  using (\w+)<\w+>::", r"  using \1::", code)
    # A handle that is an alias of an internal class gets a page, with that class's members.
    code = re.sub(r"(?m)^  using (Producer|Consumer|Owner|Thief) = (internal::.*);$",
                  r"  class \1 : public \2 {\n  };", code)
    code = re.sub(r"(?m)^(template .*\n)using (\w+) = (internal::.*);$",
                  r"\1class \2 : public \3 {\n};", code)
    code = re.sub(r"(?<=[;,])  +// (?!NOLINT)(.*)", lambda m: "  ///< " + escape(m[1]), code)
    code = re.sub(f"(?m){COMMENT}+", lambda comment: documentation(markup(comment[0])), code)
    return re.sub(DECLARATION, lambda before: before[0] + documentation(f"\n@see {name}"), code)


def translate(text, name):
    """The header for Doxygen, and the first sentence of its opening comment."""
    opening = re.match(f"(?m){COMMENT}*", text)[0]
    parts = re.split(INTERNAL, text[len(opening):])
    parts[::2] = [translate_public(part, name) for part in parts[::2]]
    parts[1::2] = map(translate_internal, parts[1::2])
    overview = markup(opening)
    summary = re.split(r"(?<=[.:])\s", overview)[0].replace("\n", " ").rstrip(".:")
    return documentation(f"@file\n{overview}") + "\n" + "".join(parts), summary


def main(folder):
    layers = re.search(r"LAYERS = \[(.*)\]", (ROOT / "tools/bazel/package.bzl").read_text())[1]
    front = FRONT_PAGE
    for layer in re.findall(r"\w+", layers):
        front += f"\n## {layer}\n\n| Header | Purpose |\n|---|---|\n"
        for header in sorted((ROOT / layer).rglob("*.h")):
            name = "parley" / header.relative_to(ROOT)
            text = move_constraints(header.read_text(encoding="utf-8"))
            # What follows the namespace specialises templates of the standard library.
            text = re.sub(r"(?s)(.*\n\}  // namespace parley[:\w]*\n).*(#endif)", r"\1\2", text)
            if "internal" in name.parts:
                text = translate_internal(text)
            else:
                text, summary = translate(text, name)
                front += f"| {name} | {summary} |\n"
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text, encoding="utf-8")
    namespaces = "".join(f"\n/// @namespace parley{inner}\n/// {purpose}\n" for inner, purpose in [
        ("", "The library."), ("::proto", "The parts of a protocol."), ("::fibers", "Fibers.")])
    (folder / "front.dox").write_text(documentation(front) + namespaces, encoding="utf-8")


if __name__ == "__main__":
    main(pathlib.Path(sys.argv[1]))
