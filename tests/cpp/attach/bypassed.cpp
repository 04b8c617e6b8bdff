// A platform with a real RAM, and with every way to go round its socket. Its arguments are
// settings, and steps such as `a:w:8:7`: the processor `a` writes 7 to the word at 8.
//
// The RAM has 128 bytes, and its word at address N starts as N + 1. The processors `a` to `d` reach
// it through `ram.socket`, and reach `uart.socket` too. With the setting `banks`, `b` has a
// second RAM to itself.

#define SC_INCLUDE_DYNAMIC_PROCESSES
#include <systemc>
#include <tlm>

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <deque>
#include <fcntl.h>
#include <iostream>
#include <sstream>
#include <string>
#include <sys/mman.h>
#include <unistd.h>
#include <vector>

namespace {

using Payload = tlm::tlm_generic_payload;
using Words = std::vector<std::string>;
using sc_core::sc_time;

constexpr std::uint32_t kBytes = 128;
constexpr std::uint32_t kWord = 4;
constexpr unsigned kWidth = 32;

std::vector<Words> script;

bool has(const char *setting) {
    return std::any_of(script.begin(), script.end(),
                       [&](const Words &words) { return words[0] == setting; });
}

std::uint32_t number(const Words &words, std::size_t index) {
    return index < words.size() ? std::stoul(words[index], nullptr, 0) : 0;
}

sc_time nanoseconds(std::uint32_t count) { return {static_cast<double>(count), sc_core::SC_NS}; }

// How long the target takes before its work, and after it.
struct Timed : Payload {
    sc_time before;
    sc_time after;
    sc_core::sc_event answered;
};

DECLARE_EXTENDED_PHASE(ASKED);
DECLARE_EXTENDED_PHASE(ANSWERED);

struct BaseProtocol {
    using tlm_payload_type = Payload;
    using tlm_phase_type = tlm::tlm_phase;
    static tlm::tlm_phase request() {
        return has("extended") ? tlm::tlm_phase(ASKED) : tlm::BEGIN_REQ;
    }
    static tlm::tlm_phase response() {
        return has("extended") ? tlm::tlm_phase(ANSWERED) : tlm::BEGIN_RESP;
    }
};

struct OwnProtocol {
    using tlm_payload_type = Payload;
    using tlm_phase_type = char;
    static char request() { return '?'; }
    static char response() { return '!'; }
};

template <typename Types> struct Ram : sc_core::sc_module, tlm::tlm_fw_transport_if<Types> {
    explicit Ram(const sc_core::sc_module_name &name) : sc_module(name) {
        socket.bind(*this);
        if (has("file") && std::string(name) == "ram") {
            const int file = open("image", O_RDWR);
            words = static_cast<Cells *>(
                mmap(nullptr, kBytes, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0));
            return;
        }
        for (std::uint32_t address = 0; address < kBytes; address += kWord) {
            word(address) = address + 1;
        }
    }

    // With the setting `half`, it ignores one more bit of the address.
    std::uint32_t &word(std::uint64_t address) {
        return words->at(address % (has("half") ? kBytes / 2 : kBytes) / kWord);
    }

    void work(Payload &payload) {
        std::uint32_t &stored = word(payload.get_address());
        if (payload.is_read()) {
            std::memcpy(payload.get_data_ptr(), &stored, kWord);
        } else if (!has("all-rom") && (!has("rom") || payload.get_address() < kBytes / 2)) {
            std::memcpy(&stored, payload.get_data_ptr(), kWord);
        }
        if (has("mailbox") && payload.is_write() && payload.get_address() == kWord) {
            std::cout << "result " << std::hex << word(0) << std::dec << '\n';
        }
        if (has("log")) {
            std::cout << name() << " holds " << std::hex << stored << std::dec << '\n';
        }
    }

    void b_transport(Payload &payload, sc_time & /*delay*/) override {
        const auto *timed = dynamic_cast<Timed *>(&payload);
        if (has("slow") || (timed != nullptr && timed->before != sc_core::SC_ZERO_TIME)) {
            wait(timed == nullptr || has("slow") ? nanoseconds(1) : timed->before);
        }
        if (has("clocked")) {
            edge.notify(nanoseconds(1));
            wait(edge);
        }
        work(payload);
        if (timed != nullptr && timed->after != sc_core::SC_ZERO_TIME) {
            wait(timed->after);
        }
        payload.set_response_status(tlm::TLM_OK_RESPONSE);
    }

    tlm::tlm_sync_enum nb_transport_fw(Payload &payload, typename Types::tlm_phase_type & /*phase*/,
                                       sc_time & /*delay*/) override {
        auto &timed = static_cast<Timed &>(payload);
        sc_core::sc_spawn([this, &timed] {
            wait(timed.before);
            work(timed);
            wait(timed.after);
            timed.set_response_status(tlm::TLM_OK_RESPONSE);
            auto phase = Types::response();
            sc_time delay;
            socket->nb_transport_bw(timed, phase, delay);
        });
        return tlm::TLM_ACCEPTED;
    }

    unsigned transport_dbg(Payload &payload) override {
        if (has("fatal-debug")) {
            std::cout << "no debug transport" << std::endl;
            std::abort();
        }
        if (has("debug")) {
            work(payload);
        }
        return has("debug") || has("empty-debug") ? kWord : 0;
    }

    bool get_direct_mem_ptr(Payload & /*payload*/, tlm::tlm_dmi & /*dmi*/) override { return true; }

    tlm::tlm_target_socket<kWidth, Types, 0> socket{"socket"};
    using Cells = std::array<std::uint32_t, kBytes / kWord>;
    Cells own{};
    // With the setting `file`, these lie in the file `image`.
    Cells *words = &own;
    sc_core::sc_event edge;
};

template <typename Types> struct Processor : sc_core::sc_module, tlm::tlm_bw_transport_if<Types> {
    SC_HAS_PROCESS(Processor);

    // NOLINTNEXTLINE(bugprone-easily-swappable-parameters): the UART is another RAM
    Processor(const sc_core::sc_module_name &name, Ram<Types> &ram, Ram<Types> &uart)
        : sc_module(name), ram(ram) {
        socket.bind(*this);
        socket.bind(ram.socket);
        peripheral.bind(*this);
        peripheral.bind(uart.socket);
        SC_THREAD(run);
    }

    void run() {
        for (const Words &words : script) {
            if (words[0] == name() && !obey(words[1], words)) {
                return;
            }
        }
    }

    // Returns whether it goes on.
    bool obey(const std::string &verb, const Words &words) {
        if (verb == "at") {
            wait(nanoseconds(number(words, 2)) - sc_core::sc_time_stamp());
        } else if (verb == "delay") {
            wait(nanoseconds(last));
        } else if (verb == "delta") {
            wait(sc_core::SC_ZERO_TIME);
        } else if (verb == "poke") {
            ram.word(number(words, 2)) = number(words, 3);
        } else if (verb == "peek") {
            last = ram.word(number(words, 2));
        } else if (verb == "print") {
            std::cout << "value " << std::hex << last << std::dec << '\n';
        } else if (verb == "pid") {
            std::cout << "value " << last << " in process " << getpid() << '\n';
        } else if (verb == "read-pid") {
            last = getpid();
        } else if (verb == "read-input") {
            std::cin >> last;
        } else if (verb == "stop") {
            sc_core::sc_stop();
        } else if (verb == "exit") {
            std::exit(last == number(words, 2) ? 0 : 3);
        } else if (verb == "ask" || verb == "park") {
            Payload payload;
            tlm::tlm_dmi dmi;
            return socket->get_direct_mem_ptr(payload, dmi) || verb == "ask";
        } else {
            access(verb, words);
        }
        return true;
    }

    // `r`, `w`, `nr`, `nw` and `out` take an address, a value and the target's two times. `out`
    // writes the last value to the UART, and `in` reads from the UART at that address. `dr` reads
    // by debug transport, and `lr` with a delay of 10 ns.
    void access(const std::string &verb, const Words &words) {
        Timed payload;
        payload.set_address(verb == "in" ? last : number(words, 2));
        last = verb == "out" ? last : number(words, 3);
        const bool reads = verb.back() == 'r' || verb == "in";
        payload.set_command(reads ? tlm::TLM_READ_COMMAND : tlm::TLM_WRITE_COMMAND);
        payload.set_data_ptr(reinterpret_cast<unsigned char *>(&last));
        payload.set_data_length(kWord);
        payload.set_streaming_width(kWord);
        constexpr std::size_t kFirstTime = 4;
        payload.before = nanoseconds(number(words, kFirstTime));
        payload.after = nanoseconds(number(words, kFirstTime + 1));
        constexpr std::uint32_t kDelay = 10;
        sc_time delay = nanoseconds(verb == "lr" ? kDelay : 0);
        if (verb == "dr") {
            socket->transport_dbg(payload);
        } else if (verb[0] == 'n') {
            auto phase = Types::request();
            socket->nb_transport_fw(payload, phase, delay);
            wait(payload.answered);
        } else {
            (verb == "out" || verb == "in" ? peripheral : socket)->b_transport(payload, delay);
        }
    }

    // Every response comes to the first processor, which wakes the one that waits for it.
    tlm::tlm_sync_enum nb_transport_bw(Payload &payload, typename Types::tlm_phase_type & /*phase*/,
                                       sc_time & /*delay*/) override {
        static_cast<Timed &>(payload).answered.notify();
        return tlm::TLM_COMPLETED;
    }

    void invalidate_direct_mem_ptr(sc_dt::uint64 /*start*/, sc_dt::uint64 /*end*/) override {}

    tlm::tlm_initiator_socket<kWidth, Types, 0> socket{"socket"};
    tlm::tlm_initiator_socket<kWidth, Types, 0> peripheral{"peripheral"};
    Ram<Types> &ram;
    std::uint32_t last = 0;
};

template <typename Types> void simulate() {
    Ram<Types> ram("ram");
    Ram<Types> uart("uart");
    std::deque<Ram<Types>> banks;
    if (has("banks")) {
        banks.emplace_back("bank");
    }
    std::deque<Processor<Types>> processors;
    for (const char *name : {"a", "b", "c", "d"}) {
        processors.emplace_back(name, *name == 'b' && has("banks") ? banks.front() : ram, uart);
    }
    if (has("late-load")) {
        sc_core::sc_start(sc_core::SC_ZERO_TIME);
        ram.word(kBytes - kWord) = 0;
    }
    sc_core::sc_start();
}

} // namespace

int sc_main(int argc, char *argv[]) {
    for (int index = 1; index < argc; ++index) {
        std::istringstream argument(argv[index]);
        script.emplace_back();
        for (std::string word; std::getline(argument, word, ':');) {
            script.back().push_back(word);
        }
    }
    has("own") ? simulate<OwnProtocol>() : simulate<BaseProtocol>();
    return 0;
}
