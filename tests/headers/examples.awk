# Turns each indented block in the comments of the given headers into a function. That is in a
# namespace named after its header, where surroundings.h may declare more.

BEGIN {
  # Every block is code, but for the ones that begin like this.
  not_code["base/status.h", "kOutOfRange"]
  not_code["maps/hash_map.h", "insert(k,"]
  not_code["maps/skip_list_map.h", "lower_bound(k)"]
  not_code["queues/element.h", "push(v)"]
  not_code["sort/merge_sort.h", "OK"]
  not_code["sort/sort_service.h", "!Compare."]
}

function finish(  space, result, opening) {
  if (block != "" && !((header, first_word) in not_code)) {
    space = header
    sub(/\.h$/, "", space)
    sub(/\//, "_", space)
    result = block ~ /co_await/ ? "Coroutine" : "auto"
    # The definition of a coroutine becomes a member of a class.
    opening = first_word ~ /^parley::Task</ ? "struct example_" start : result " example_" start "()"
    # A specialisation of one of Parley's templates stays outside.
    is_global = block ~ /template <>/
    if (!is_global) printf "namespace examples::%s { %s {\n", space, opening
    printf "#line %d \"%s\"\n%s%s\n", start, header, block, is_global ? "" : "};}"
  }
  block = ""
}

/^ *\/\/  / {
  if (block == "") {
    header = FILENAME
    start = FNR
    first_word = $2
  }
  sub(/\/\//, "")
  block = block $0 "\n"
  next
}

# An empty comment line does not end a block.
/^ *\/\/$/ && block != "" {
  block = block "\n"
  next
}

{ finish() }
