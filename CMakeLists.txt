# Installs gr-stcdma where GNU Radio's own Python and Companion find it:
#   cmake -S . -B build && ctest --test-dir build && sudo cmake --install build
# Everything is Python, so no compiler and no GNU Radio headers are needed.
cmake_minimum_required(VERSION 3.16)
project(gr-stcdma LANGUAGES NONE)

# The python3 first on PATH may not have GNU Radio; grcc's first line names one that does.
if(NOT PYTHON_EXECUTABLE)
    find_program(GRCC grcc)
    if(GRCC)
        file(STRINGS "${GRCC}" first_line LIMIT_COUNT 1)
        string(REGEX REPLACE "^#! *(.*/env +)?([^ ]+).*" "\\2" from_grcc "${first_line}")
    endif()
    foreach(candidate ${from_grcc} python3 /usr/bin/python3)
        execute_process(
            COMMAND "${candidate}" -c "import sys, gnuradio.gr; print(sys.executable)"
            OUTPUT_VARIABLE found RESULT_VARIABLE failed
            ERROR_QUIET OUTPUT_STRIP_TRAILING_WHITESPACE)
        if(NOT failed)
            set(PYTHON_EXECUTABLE "${found}" CACHE FILEPATH "The Python that has GNU Radio" FORCE)
            break()
        endif()
    endforeach()
endif()
if(NOT PYTHON_EXECUTABLE)
    message(FATAL_ERROR "No Python with GNU Radio 3.10 was found. Install GNU Radio, "
        "or give -DPYTHON_EXECUTABLE=/path/to/python3.")
endif()

function(ask_python result)
    execute_process(
        COMMAND "${PYTHON_EXECUTABLE}" "${PROJECT_SOURCE_DIR}/cmake/locate.py" ${ARGN}
        OUTPUT_VARIABLE answer RESULT_VARIABLE failed ERROR_VARIABLE why
        OUTPUT_STRIP_TRAILING_WHITESPACE)
    if(failed)
        message(FATAL_ERROR "${why}")
    endif()
    set(${result} "${answer}" PARENT_SCOPE)
endfunction()

# This also refuses any GNU Radio but 3.10.
ask_python(prefix prefix)
if(CMAKE_INSTALL_PREFIX_INITIALIZED_TO_DEFAULT)
    set(CMAKE_INSTALL_PREFIX "${prefix}" CACHE PATH "Install prefix" FORCE)
endif()
if(NOT GR_PYTHON_DIR)
    ask_python(GR_PYTHON_DIR packages "${CMAKE_INSTALL_PREFIX}")
endif()
get_filename_component(packages "${GR_PYTHON_DIR}" ABSOLUTE BASE_DIR "${CMAKE_INSTALL_PREFIX}")
message(STATUS "Python: ${PYTHON_EXECUTABLE}")
message(STATUS "Packages go to ${packages}")

install(DIRECTORY python/ DESTINATION "${GR_PYTHON_DIR}"
    FILES_MATCHING PATTERN "*.py" PATTERN "py.typed" PATTERN "__pycache__" EXCLUDE)
install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks FILES_MATCHING PATTERN "*.yml")
install(DIRECTORY grc examples DESTINATION "${GR_PYTHON_DIR}/stcdma_cli/data"
    FILES_MATCHING PATTERN "*.yml" PATTERN "*.grc" PATTERN "*.toml" PATTERN "*.py"
    PATTERN "__pycache__" EXCLUDE)
file(RELATIVE_PATH packages_from_bin "${CMAKE_INSTALL_PREFIX}/bin" "${packages}")
configure_file(cmake/stcdma.in stcdma @ONLY)
install(PROGRAMS "${PROJECT_BINARY_DIR}/stcdma" DESTINATION bin)

configure_file(cmake/uninstall.cmake.in uninstall.cmake @ONLY)
add_custom_target(uninstall COMMAND "${CMAKE_COMMAND}" -P "${PROJECT_BINARY_DIR}/uninstall.cmake")

# These need only what the blocks need. scripts/test runs the whole suite.
enable_testing()
add_test(NAME qa_link COMMAND "${PYTHON_EXECUTABLE}" -B "${PROJECT_SOURCE_DIR}/tests/project/qa_link.py")
set_tests_properties(qa_link PROPERTIES
    TIMEOUT 120 ENVIRONMENT "PYTHONPATH=${PROJECT_SOURCE_DIR}/python:${PROJECT_SOURCE_DIR}/tests/helpers:$ENV{PYTHONPATH}")
