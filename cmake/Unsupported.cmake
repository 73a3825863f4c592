# Stops with the cure, where the build would otherwise fail with a puzzle.

if(MSVC)
    message(FATAL_ERROR "MSVC is not supported: build with GCC or Clang, on Windows under WSL.")
endif()

# Not pkg_check_modules, whose cache would keep the old version after the cure.
find_package(PkgConfig REQUIRED)
execute_process(COMMAND "${PKG_CONFIG_EXECUTABLE}" --modversion libhwy OUTPUT_VARIABLE highway
                OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
if(highway MATCHES "^0\\.")
    message(FATAL_ERROR "Highway ${highway} is too old: 1.0 or later is needed. "
                        "docs/install.md, under \"Ubuntu 22.04\", shows how to build one.")
endif()
