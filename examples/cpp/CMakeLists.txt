cmake_minimum_required(VERSION 3.18)
project(loopback LANGUAGES CXX)

find_package(gfdm_lmmse 0.1 REQUIRED)
add_executable(loopback loopback.cc)
target_link_libraries(loopback PRIVATE gfdm_lmmse::gfdm_lmmse)
