# What each package needs from outside. Both the build and the installed configuration use this.

# Sets `result` to what the package needs and cannot find. A target that the project already has,
# such as its own Abseil, is used as it is.
function(parley_find_needs package result)
  set(missing "")
  macro(_parley_need target)
    if(NOT TARGET ${target})
      find_package(${ARGN} QUIET)
    endif()
    if(NOT TARGET ${target})
      list(APPEND missing ${ARGV1})
    endif()
  endmacro()

  _parley_need(Threads::Threads Threads)
  _parley_need(absl::status absl)
  if(package MATCHES "^(protocols|sort|parley)$")
    _parley_need(spdlog::spdlog spdlog)
  endif()
  if(package MATCHES "^(fibers|parley)$" AND CMAKE_SYSTEM_NAME STREQUAL "Linux")
    _parley_need(Boost::context Boost COMPONENTS context CONFIG)
  endif()
  if(package MATCHES "^(sort|parley)$")
    # Highway's own build has no namespace until it is installed.
    if(TARGET hwy_contrib AND NOT TARGET hwy::hwy_contrib)
      add_library(hwy::hwy_contrib ALIAS hwy_contrib)
      add_library(hwy::hwy ALIAS hwy)
    endif()
    _parley_need(hwy::hwy_contrib hwy)
  endif()
  set(${result} "${missing}" PARENT_SCOPE)
endfunction()
