add_library(fftw_unit MODULE fftw_unit.cc)
target_link_libraries(fftw_unit PRIVATE PkgConfig::FFTW)
add_library(tone_timer MODULE tone_timer.cc)
target_link_libraries(tone_timer PRIVATE kernels)
