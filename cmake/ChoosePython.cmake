# Finds the Python that has GNU Radio, which is often not the first on PATH, and the folder under
# the install prefix that it imports from. Python_EXECUTABLE and GR_PYTHON_DIR override either.

if(NOT Python_EXECUTABLE AND PYTHON_EXECUTABLE)
    set(Python_EXECUTABLE "${PYTHON_EXECUTABLE}")
endif()
if(NOT Python_EXECUTABLE)
    string(REPLACE ":" ";" folders "$ENV{PATH}:/usr/bin:/usr/local/bin")
    foreach(folder IN LISTS folders)
        execute_process(COMMAND "${folder}/python3" -c "from gnuradio import gr"
                        RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
        if(NOT failed)
            set(Python_EXECUTABLE "${folder}/python3" CACHE FILEPATH "The Python with GNU Radio")
            break()
        endif()
    endforeach()
    if(NOT Python_EXECUTABLE)
        message(WARNING "No Python here imports GNU Radio: the blocks will not work until it does.")
    endif()
endif()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)

if(NOT GR_PYTHON_DIR)
    execute_process(
        COMMAND "${Python_EXECUTABLE}" -c [[
import os, site, sys, sysconfig
prefix = sys.argv[1]
known = site.getsitepackages() + [site.getusersitepackages()]
known = [path for path in known if path.startswith(os.path.join(prefix, "lib"))]
plain = sysconfig.get_path("platlib", "posix_prefix", {"platbase": prefix})
print(os.path.relpath((known + [plain])[0], prefix))
]] "${CMAKE_INSTALL_PREFIX}"
        OUTPUT_VARIABLE GR_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()
message(STATUS "Python package: ${GR_PYTHON_DIR}/gnuradio/gfdm_lmmse, for ${Python_EXECUTABLE}")
