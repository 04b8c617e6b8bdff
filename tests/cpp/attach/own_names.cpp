// A program that includes every public header, and then uses names that system headers define as
// macros. It compiles only if derate's headers keep those macros out.

#include <derate.h>
#include <derate/ip.hpp>
#include <derate/ip/program.hpp>
#include <derate/ip/systemc.hpp>
#include <derate/systemc.hpp>

#include <cstdint>

namespace {

enum class FromElf : std::uint8_t { EV_NONE, PT_LOAD, EM_ARM, ET_EXEC, PF_R, DT_NULL };
enum class FromLoader : std::uint8_t { RTLD_NOW, RT_ADD, LA_ACT_ADD };
enum class FromSockets : std::uint8_t { AF_INET, SOCK_RAW, MSG_PEEK, SHUT_RD };
enum class FromUnistd : std::uint8_t { R_OK, F_LOCK, STDIN_FILENO };

} // namespace

int sc_main(int /*count*/, char * /*arguments*/[]) {
    derate::track();
    return 0;
}
