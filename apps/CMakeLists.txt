# One launcher for the build folder, and one to install.
set(package_folder ../python)
configure_file(gfdm-lmmse.in gfdm-lmmse @ONLY)

get_filename_component(python_folder "${GR_PYTHON_DIR}" ABSOLUTE BASE_DIR "${CMAKE_INSTALL_PREFIX}")
file(RELATIVE_PATH package_folder "${CMAKE_INSTALL_FULL_BINDIR}" "${python_folder}")
configure_file(gfdm-lmmse.in installed/gfdm-lmmse @ONLY)
install(PROGRAMS "${CMAKE_CURRENT_BINARY_DIR}/installed/gfdm-lmmse" TYPE BIN)
