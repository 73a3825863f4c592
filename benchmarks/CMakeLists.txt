add_library(fftw_unit MODULE fftw_unit.cc)
target_link_libraries(fftw_unit PRIVATE PkgConfig::FFTW)
