# The optional native kernel. If this build fails, the package installs without it.
cmake_minimum_required(VERSION 3.20)
project(lattice_agg LANGUAGES CXX)

option(LATTICE_STRICT "Treat warnings as errors" OFF)
option(LATTICE_SANITIZE "Build with AddressSanitizer" OFF)

set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
find_package(Threads REQUIRED)
find_package(Python REQUIRED COMPONENTS Interpreter)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
          "import importlib.util as u; print(u.find_spec('jaxlib').submodule_search_locations[0])"
  OUTPUT_VARIABLE jaxlib_folder OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)

# One library per instruction set. Within one library, the linker could hand a function that was
# compiled for wide vectors to a processor without them.
function(add_kernel name)
  add_library(${name} MODULE native/handlers.cc)
  set_target_properties(${name} PROPERTIES PREFIX "kernel-" SUFFIX ".so" CXX_STANDARD 17
                        CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
  target_include_directories(${name} SYSTEM PRIVATE "${jaxlib_folder}/include")
  target_link_libraries(${name} PRIVATE Threads::Threads)
  target_compile_options(${name} PRIVATE -ffp-contract=off -fno-math-errno ${ARGN})
  if(LATTICE_STRICT)
    target_compile_options(${name} PRIVATE -Wall -Wextra -Wshadow -Werror)
  endif()
  if(LATTICE_SANITIZE)
    target_compile_options(${name} PRIVATE -O1 -g1 -fsanitize=address)
    target_link_options(${name} PRIVATE -fsanitize=address)
  endif()
  install(TARGETS ${name} DESTINATION lattice_agg/engine/native)
endfunction()

add_kernel(portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm")
  add_kernel(avx2 -mavx2 -mfma)
  add_kernel(avx512 -mavx512f -mavx512dq -mfma)
endif()
