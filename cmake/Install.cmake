# The C++ library with its CMake package, the data files, uninstalling, and the Debian package.

add_library(gfdm_lmmse SHARED)
target_link_libraries(gfdm_lmmse PRIVATE kernels)
target_include_directories(gfdm_lmmse INTERFACE $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_compile_features(gfdm_lmmse PUBLIC cxx_std_17)
set_target_properties(gfdm_lmmse PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0)

set(package_folder "${CMAKE_INSTALL_LIBDIR}/cmake/gfdm_lmmse")
install(TARGETS gfdm_lmmse EXPORT gfdm_lmmse)
install(DIRECTORY include/gfdm_lmmse TYPE INCLUDE)
install(EXPORT gfdm_lmmse NAMESPACE gfdm_lmmse:: FILE gfdm_lmmse-config.cmake
        DESTINATION "${package_folder}")
include(CMakePackageConfigHelpers)
write_basic_package_version_file(gfdm_lmmse-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES "${PROJECT_BINARY_DIR}/gfdm_lmmse-config-version.cmake"
        DESTINATION "${package_folder}")

install(FILES README.md CHANGELOG.md LICENSE TYPE DOC)
install(DIRECTORY docs TYPE DOC)
if(ENABLE_PYTHON)
    set(share "${CMAKE_INSTALL_DATADIR}/gnuradio")
    install(DIRECTORY grc/ DESTINATION "${share}/grc/blocks" FILES_MATCHING PATTERN "*.yml")
    install(DIRECTORY examples/ DESTINATION "${share}/examples/gfdm_lmmse" PATTERN "*.py" EXCLUDE)
    configure_file(MANIFEST.yml gfdm_lmmse.yml COPYONLY)
    file(APPEND "${PROJECT_BINARY_DIR}/gfdm_lmmse.yml" "version: ${PROJECT_VERSION}\n")
    install(FILES "${PROJECT_BINARY_DIR}/gfdm_lmmse.yml" DESTINATION "${share}/manifests")
endif()

add_custom_target(uninstall
    COMMAND "${CMAKE_COMMAND}" "-DMANIFEST=${PROJECT_BINARY_DIR}/install_manifest.txt"
            -P "${PROJECT_SOURCE_DIR}/cmake/Uninstall.cmake")

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The gr-gfdm-lmmse developers")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION hamradio)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA "${PROJECT_SOURCE_DIR}/cmake/prerm")
if(ENABLE_PYTHON)
    math(EXPR next_minor "${Python_VERSION_MINOR} + 1")
    string(JOIN ", " CPACK_DEBIAN_PACKAGE_DEPENDS "gnuradio (>= 3.10)" python3-numpy python3-tqdm
           "python3 (>= 3.${Python_VERSION_MINOR})" "python3 (<< 3.${next_minor})")
    set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "python3-h5py, python3-matplotlib, python3-scipy")
endif()
include(CPack)
