file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
add_executable(kernel_tests ${sources})
target_link_libraries(kernel_tests PRIVATE kernels)
target_include_directories(kernel_tests PRIVATE .)
target_compile_options(kernel_tests PRIVATE $<$<CONFIG:Release>:-O1>)
if(NOT CMAKE_CXX_COMPILER_LAUNCHER)
    target_precompile_headers(kernel_tests PRIVATE support/harness.h)
endif()

# pytest runs kernel_tests too.
if(ENABLE_PYTHON)
    add_test(NAME python COMMAND "${Python_EXECUTABLE}" -m pytest -q
             WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}")
    set_tests_properties(python PROPERTIES ENVIRONMENT
        "PYTHONPATH=${PROJECT_BINARY_DIR}/python;GFDM_LMMSE_BUILD=${PROJECT_BINARY_DIR}")
else()
    add_test(NAME kernels COMMAND kernel_tests)
endif()
