cmake_minimum_required(VERSION 3.20)
project(app C)

set(MOTTO red)
configure_file(config.h.in config.h)

file(GLOB sources CONFIGURE_DEPENDS src/*.c)
add_executable(app ${sources})
target_include_directories(app PRIVATE vendor ${PROJECT_BINARY_DIR})
# A build id would differ with the path in ways that no comparison can undo.
target_link_options(app PRIVATE LINKER:--build-id=none)

enable_testing()
add_test(NAME starts COMMAND app)
