// The probe for an unchanged SystemC program. `derate attach` compiles this file against the
// program's own SystemC library. preload.c then loads it and calls derate_attach(), just before the
// simulation starts. The effect is that of calling derate::track().

#include <derate/detail/scanner.hpp>

extern "C" __attribute__((visibility("default"))) void derate_attach() {
    derate::detail::SocketScanner::install();
}

// preload.c calls this whenever sc_start() returns.
extern "C" __attribute__((visibility("default"))) void derate_on_return() {
    derate::detail::Sweeper::instance().at_pause();
}
