# The packages in layer order. //tests/packaging:sources_test keeps this in step with Bazel.

parley_package(base
  LINKS absl::cleanup absl::cord absl::function_ref absl::status absl::statusor absl::strings
        absl::time Threads::Threads $<$<PLATFORM_ID:Windows>:synchronization>
  SOURCES cpu.cc internal/deferred.cc internal/escape.cc internal/exceptions.cc internal/exit.cc
          internal/parking.cc internal/platform_abi.cc internal/platform_posix.cc
          internal/platform_windows.cc internal/process.cc internal/spinner.cc internal/system_linux.cc
          internal/system_portable.cc internal/system_windows.cc internal/thread.cc status.cc wait.cc)

parley_package(memory
  LINKS parley::base absl::cleanup absl::function_ref absl::inlined_vector
  SOURCES internal/dormitory.cc internal/hazard_slots.cc internal/pooled.cc internal/retired.cc
          internal/retired_values.cc internal/spare_blocks.cc rcfd.cc)

parley_package(queues
  LINKS parley::memory
  SOURCES internal/access.cc internal/capacity.cc internal/chunk.cc internal/credit.cc
          internal/spsc_core.cc)

parley_package(maps
  LINKS parley::memory absl::hash absl::strings)

parley_package(sync
  LINKS parley::memory absl::core_headers absl::function_ref
  SOURCES barrier.cc clh_lock.cc condition_variable.cc cqs.cc internal/gate.cc internal/once.cc
          internal/polling.cc internal/promise_core.cc mcs_lock.cc mutex.cc semaphore.cc)

parley_package(persistent
  LINKS parley::memory
  SOURCES internal/errors.cc internal/version.cc store.cc union_find.cc)

parley_package(channels
  LINKS parley::queues parley::sync
  SOURCES broadcast.cc internal/acquaintances.cc internal/alarm.cc internal/async_wait.cc
          internal/doorbell.cc internal/fanout.cc internal/fanout_handles.cc internal/hub.cc
          internal/hub_waiter.cc internal/lineup.cc internal/linked_stop.cc internal/lodgings.cc
          internal/pending_waits.cc internal/selection.cc internal/team.cc internal/tick_grid.cc
          selector.cc ticker.cc)

parley_package(protocols
  LINKS parley::channels absl::function_ref absl::inlined_vector spdlog::spdlog
  SOURCES internal/deadlocks.cc internal/describe.cc internal/giving_up.cc internal/history.cc
          internal/node.cc internal/observer.cc internal/outline.cc internal/part.cc
          internal/position.cc internal/recursion.cc internal/search.cc internal/session_core.cc
          internal/session_remote.cc internal/session_steps.cc internal/session_views.cc
          internal/transfer.cc internal/variables.cc internal/walk.cc internal/wire.cc logging.cc
          print.cc protocol.cc registry.cc session.cc subprotocol.cc trace.cc)

parley_package(pool
  LINKS parley::channels
  SOURCES future.cc internal/blocked.cc internal/crew.cc internal/door.cc internal/frame.cc
          internal/gather.cc internal/group_core.cc internal/inputs.cc internal/job_deque.cc
          internal/join.cc internal/launch.cc internal/loop.cc internal/lost.cc
          internal/ordered_core.cc internal/pace.cc internal/roster.cc internal/run_loop.cc
          internal/scheduler.cc internal/task.cc internal/threads.cc internal/worker.cc pool.cc
          task_graph.cc task_group.cc)

if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
  parley_package(fibers
    LINKS parley::channels Boost::context
    SOURCES fibers.cc internal/cause.cc internal/context.cc internal/context_leaks.cc
            internal/descriptors.cc internal/fiber.cc internal/scheduler.cc
            internal/scheduler_idle.cc internal/stacks.cc local.cc scope.cc)
endif()

# Without it, a frame that is larger than a stack's guard can step over that.
if(TARGET parley_fibers)
  target_compile_options(parley_fibers PUBLIC
    $<$<COMPILE_LANG_AND_ID:CXX,GNU,Clang>:-fstack-clash-protection>
    $<$<COMPILE_LANG_AND_ID:C,GNU,Clang>:-fstack-clash-protection>)
endif()

parley_package(sort
  LINKS parley::pool parley::protocols absl::str_format hwy::hwy_contrib hwy::hwy
  SOURCES internal/deal.cc internal/halt.cc internal/number_keys.cc internal/slots.cc
          internal/sort_tree.cc internal/team.cc internal/vector_sort.cc internal/worker.cc)

if(PARLEY_REMOTE)
  parley_package(remote
    LINKS parley::protocols gRPC::grpc++ protobuf::libprotobuf
    SOURCES client.cc internal/connecting.cc internal/desk.cc internal/fields.cc internal/frames.cc
            internal/link.cc internal/link_end.cc internal/pump.cc internal/services.cc
            internal/shape.cc internal/signal.cc internal/switchboard.cc internal/transport.cc
            server.cc)
endif()
