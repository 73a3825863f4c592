find_package(PkgConfig REQUIRED)
pkg_check_modules(FFTW REQUIRED IMPORTED_TARGET GLOBAL fftw3f)
pkg_check_modules(HWY REQUIRED IMPORTED_TARGET GLOBAL libhwy>=1.0)
pkg_check_modules(EIGEN REQUIRED IMPORTED_TARGET GLOBAL eigen3)
pkg_check_modules(ZLIB REQUIRED IMPORTED_TARGET GLOBAL zlib)
find_library(FFTW_THREADS fftw3f_threads HINTS ${FFTW_LIBRARY_DIRS} REQUIRED)
find_package(Threads REQUIRED)

# The Python extension takes these objects in whole, so it needs no library beside it.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
add_library(kernels OBJECT ${sources})
target_include_directories(kernels PUBLIC "${PROJECT_SOURCE_DIR}/include" .)
target_link_libraries(kernels PUBLIC
    "${FFTW_THREADS}" PkgConfig::FFTW PkgConfig::HWY PkgConfig::EIGEN
    PkgConfig::ZLIB Threads::Threads)
# Complex products need no recovery of infinities: non-finite input is caught elsewhere.
target_compile_options(kernels PRIVATE -fno-math-errno -fno-semantic-interposition
    $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)

set(unrolled core/column_dft.cc equalizer/factored/chain.cc equalizer/joint/kernels.cc
             equalizer/serial/chain.cc)
# SSE4 adds rounding and integer instructions to SSSE3, and these kernels use neither.
set_source_files_properties(
    ${unrolled} acquire/loops.cc air/fir.cc equalizer/common/bin_taps.cc
    equalizer/iterative/banded_normal.cc equalizer/iterative/rows.cc
    equalizer/iterative/tail_effects.cc track/small_matrix.cc
    PROPERTIES COMPILE_DEFINITIONS GFDM_WITHOUT_SSE4)
# The joint solver unrolls what it needs to. GCC's other loop passes only slow its compilation.
# A precompiled header would bring them back with the options that it was made with.
set_source_files_properties(equalizer/joint/kernels.cc PROPERTIES SKIP_PRECOMPILE_HEADERS ON
    COMPILE_OPTIONS
    "$<$<AND:$<CXX_COMPILER_ID:GNU>,$<CONFIG:Release>>:-O2;-fpeel-loops;-fno-tree-vectorize;-fno-tree-loop-distribute-patterns>")
# Unrolled and with the sanitizers' checks, these would take ten times as long to compile.
if(ENABLE_SANITIZERS)
    list(APPEND unrolled equalizer/iterative/banded_normal.cc simd/demap.cc)
    set_property(SOURCE ${unrolled} APPEND PROPERTY COMPILE_OPTIONS -O0)
    set_property(SOURCE ${unrolled} PROPERTY SKIP_PRECOMPILE_HEADERS ON)
endif()

# Reading these takes half the time of a typical file. A compiler cache would be defeated by them.
if(NOT CMAKE_CXX_COMPILER_LAUNCHER)
    target_precompile_headers(kernels PRIVATE ../cmake/precompiled.h)
endif()
