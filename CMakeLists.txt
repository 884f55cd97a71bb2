# Builds and installs the library for CMake projects. Parley's own tests are built with Bazel.
cmake_minimum_required(VERSION 3.20)
project(parley VERSION 1.1.0 LANGUAGES CXX
        DESCRIPTION "Message-passing channels with cancellation for C++20")

string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" top_level)
option(PARLEY_INSTALL "Add the rules for installing and packaging" ${top_level})
option(PARLEY_REMOTE "Build parley::remote, which needs gRPC" OFF)
if(top_level AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

include(GNUInstallDirs)
include(cmake/parley-needs.cmake)

# Headers are included as "parley/<package>/...", whatever this folder is called.
set(include_root "${PROJECT_BINARY_DIR}/include")
file(MAKE_DIRECTORY "${include_root}/parley")

# Where links cannot be made, as on Windows by default, each header gets one that includes it.
function(parley_expose name)
  set(folder "${include_root}/parley/${name}")
  if(IS_SYMLINK "${folder}" OR NOT EXISTS "${folder}")
    file(CREATE_LINK "${PROJECT_SOURCE_DIR}/${name}" "${folder}" SYMBOLIC RESULT linked)
  endif()
  if(NOT linked STREQUAL "0")
    file(GLOB_RECURSE headers RELATIVE "${PROJECT_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}/${name}/*.h")
    foreach(header IN LISTS headers)
      file(CONFIGURE OUTPUT "${include_root}/parley/${header}"
           CONTENT "#include \"${PROJECT_SOURCE_DIR}/${header}\"\n")
    endforeach()
  endif()
endfunction()

# A DLL would need a list of what it exports.
if(WIN32)
  set(BUILD_SHARED_LIBS OFF)
endif()

set(built "")
set(left_out "")

# Declares parley::<name>, unless something that it needs is missing.
function(parley_package name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "LINKS;SOURCES")
  parley_find_needs(${name} missing)
  if(missing AND name STREQUAL "remote")
    message(FATAL_ERROR "PARLEY_REMOTE needs ${missing}; on Debian, libgrpc++-dev, libprotobuf-dev "
                        "and protobuf-compiler-grpc")
  elseif(missing)
    message(STATUS "parley::${name} is left out, for want of ${missing}")
    set(left_out ${left_out} ${name} PARENT_SCOPE)
    return()
  endif()
  set(built ${built} ${name} PARENT_SCOPE)

  parley_expose(${name})
  set(target parley_${name})
  set(scope PUBLIC)
  if(arg_SOURCES)
    list(TRANSFORM arg_SOURCES PREPEND "${name}/")
    add_library(${target} ${arg_SOURCES})
    # Two shared libraries that both contain Parley must find each other's state.
    set_target_properties(${target} PROPERTIES
      POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET default VISIBILITY_INLINES_HIDDEN OFF
      UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0 SOVERSION ${PROJECT_VERSION})
    target_compile_options(${target} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
    # A program's own search path does not serve the libraries that its libraries need.
    if(APPLE)
      set_property(TARGET ${target} APPEND PROPERTY INSTALL_RPATH "@loader_path")
    else()
      set_property(TARGET ${target} APPEND PROPERTY INSTALL_RPATH "$ORIGIN")
    endif()
    set_target_properties(${target} PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
    if(NOT PARLEY_INSTALL)
      set_target_properties(${target} PROPERTIES EXCLUDE_FROM_ALL ON)
    endif()
  else()
    add_library(${target} INTERFACE)
    set(scope INTERFACE)
  endif()
  add_library(parley::${name} ALIAS ${target})
  set_target_properties(${target} PROPERTIES EXPORT_NAME ${name})
  target_compile_features(${target} ${scope} cxx_std_20)
  target_include_directories(${target} ${scope}
    "$<BUILD_INTERFACE:${include_root}>" "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")
  target_link_libraries(${target} ${scope} ${arg_LINKS})
endfunction()

include(cmake/packages.cmake)

if(NOT "base" IN_LIST built)
  message(FATAL_ERROR "Parley needs Abseil; on Debian, libabsl-dev")
endif()
if(NOT left_out)
  add_library(parley_parley INTERFACE)
  add_library(parley::parley ALIAS parley_parley)
  set_target_properties(parley_parley PROPERTIES EXPORT_NAME parley)
  list(TRANSFORM built PREPEND "parley::" OUTPUT_VARIABLE everything)
  list(REMOVE_ITEM everything parley::remote)
  target_link_libraries(parley_parley INTERFACE ${everything})
endif()

if(PARLEY_INSTALL)
  include(cmake/install.cmake)
endif()
