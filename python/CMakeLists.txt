find_package(pybind11 2.9 CONFIG REQUIRED)

# The build folder holds an importable package: links to the sources, and the extension.
set(staged "${CMAKE_CURRENT_BINARY_DIR}/gnuradio/gfdm_lmmse")
file(GLOB_RECURSE sources RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}/gfdm_lmmse" CONFIGURE_DEPENDS
     gfdm_lmmse/*.py gfdm_lmmse/*.pyi gfdm_lmmse/py.typed)
foreach(source IN LISTS sources)
    get_filename_component(folder "${source}" DIRECTORY)
    file(MAKE_DIRECTORY "${staged}/${folder}")
    file(CREATE_LINK "${CMAKE_CURRENT_SOURCE_DIR}/gfdm_lmmse/${source}" "${staged}/${source}"
         SYMBOLIC)
    install(FILES "gfdm_lmmse/${source}"
            DESTINATION "${GR_PYTHON_DIR}/gnuradio/gfdm_lmmse/${folder}")
endforeach()

# `gfdm-lmmse install-grc` takes the block definitions from the package.
file(CREATE_LINK "${PROJECT_SOURCE_DIR}/grc" "${staged}/grc" SYMBOLIC)
install(DIRECTORY ../grc DESTINATION "${GR_PYTHON_DIR}/gnuradio/gfdm_lmmse")
# A wheel has no manual, but whoever is given a recording needs this page of it.
install(FILES ../docs/gfdm_lmmse.sigmf-ext.md DESTINATION "${GR_PYTHON_DIR}/gnuradio/gfdm_lmmse")

file(GLOB bindings CONFIGURE_DEPENDS gfdm_lmmse/bindings/*.cc)
pybind11_add_module(_kernels NO_EXTRAS ${bindings})
target_link_libraries(_kernels PRIVATE kernels)
# No hot loop is in the bindings. Most of each file's time in the compiler goes to pybind11's own
# code, so they are compiled as one, and names in their unnamed namespaces must differ.
set_target_properties(_kernels PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_compile_options(_kernels PRIVATE $<$<CONFIG:Release>:-O1>)
target_compile_definitions(_kernels PRIVATE GFDM_LMMSE_VERSION="${PROJECT_VERSION}")
set_target_properties(_kernels PROPERTIES LIBRARY_OUTPUT_DIRECTORY "${staged}/bindings")
install(TARGETS _kernels DESTINATION "${GR_PYTHON_DIR}/gnuradio/gfdm_lmmse/bindings")
