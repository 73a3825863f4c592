add_library(fftw_unit MODULE support/fftw_unit.cc)
target_link_libraries(fftw_unit PRIVATE PkgConfig::FFTW)
add_library(tone_timer MODULE tones/tone_timer.cc)
target_link_libraries(tone_timer PRIVATE kernels)
