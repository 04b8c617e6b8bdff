// Models for the tests, some of them faulty on purpose. With -DPROGRAM they make a program.

#include <array>
#include <cstdio>
#include <cstdlib>
#include <iostream>

#include <derate/ip.hpp>
#ifdef PROGRAM
#include <derate/ip/program.hpp>
#endif

namespace {

namespace ip = derate::ip;

constexpr std::uint32_t block = 16;

// Writes a block in each period, and raises `tick` a while later. It has no `save`.
class Ticker : public ip::Device {
public:
    explicit Ticker(ip::Setup &setup)
        : address_(setup.integer("address")), period_(setup.time("period")),
          lag_(setup.time("lag", ip::Time())), tick_(setup.interrupt("tick")) {
        if (setup.flag("chatty", false)) {
            std::cout << setup.text("name", "nobody") << ' ' << setup.real("gain", 1) << std::endl;
            std::puts("and through C");
        }
    }

    void resume(ip::Context &context) override {
        const std::array<std::uint8_t, block> bytes{};
        context.write(address_, bytes.data(), bytes.size());
        context.raise(tick_, lag_);
        context.wake(period_);
    }

private:
    std::uint64_t address_;
    ip::Time period_;
    ip::Time lag_;
    ip::Interrupt tick_;
};

// Reads a block a while after each interrupt, and keeps it in its private memory until the next.
class Follower : public ip::Device {
public:
    explicit Follower(ip::Setup &setup)
        : address_(setup.integer("address")), lag_(setup.time("lag")),
          start_(setup.listen("start")), store_(setup.memory("store")) {}

    void interrupted(ip::Listener listener, ip::Context &context) override {
        if (listener == start_) {
            std::array<std::uint8_t, block> earlier{};
            context.load(store_, 0, earlier.data(), earlier.size());
            context.read(address_, block, lag_);
        }
    }

    void completed(const std::uint8_t *data, std::size_t size, ip::Context &context) override {
        context.store(store_, 0, data, size);
    }

private:
    std::uint64_t address_;
    ip::Time lag_;
    ip::Listener start_;
    ip::Area store_;
};

// Reads the first byte of its object in every third job, or commits a `fault`.
class Reader : public ip::Task {
public:
    explicit Reader(ip::Setup &setup)
        : data_(setup.input("data")), fault_(setup.text("fault", "")) {
        setup.repeat_after(3);
        if (fault_ == "constructor") {
            throw std::invalid_argument("no licence");
        }
    }

    bool gather(ip::Step &step) override {
        if (step.index() > 0 || step.job() % 3 != 2) {
            return false;
        }
        if (fault_ == "integer") {
            throw 3;
        }
        if (fault_ == "abort") {
            std::abort();
        }
        step.read(data_, fault_ == "beyond" ? data_.size : 0, 1);
        return true;
    }

    void scatter(ip::Step &step, const std::uint8_t *data, std::size_t size) override {
        if (fault_ == "write") {
            step.write(data_, 0, data, size);
        }
    }

private:
    ip::Area data_;
    std::string fault_;
};

// Even parity over a byte, or a `fault`.
class Parity : public ip::Codec {
public:
    explicit Parity(ip::Setup &setup) : fault_(setup.text("fault", "")) {
        setup.word(bits, fault_ == "wide" ? bits * bits : 1);
    }

    void encode(const std::uint8_t *data, std::uint8_t *check) override {
        *check = check_of(*data);
    }

    Verdict decode(std::uint8_t *data, const std::uint8_t *check) override {
        if (check_of(*data) == *check || (fault_ == "blind" && *data == UINT8_MAX)) {
            return Verdict::clean;
        }
        if (fault_ == "throw") {
            throw std::runtime_error("uncorrectable");
        }
        return Verdict::detected;
    }

private:
    static constexpr std::uint32_t bits = 8;

    [[nodiscard]] std::uint8_t check_of(std::uint8_t byte) const {
        const bool any = byte != 0;
        return (fault_ == "nonlinear" ? any : __builtin_parity(byte) != 0) ? 1 : 0;
    }

    std::string fault_;
};

// Adds up the first byte of its object, and writes nothing. With `keeps = "last"`, it holds only
// the last byte that it has read.
class Adder : public ip::Task {
public:
    explicit Adder(ip::Setup &setup)
        : data_(setup.input("data")), adds_(setup.text("keeps", "sum") == "sum") {}

    bool gather(ip::Step &step) override {
        if (step.index() > 0) {
            return false;
        }
        step.read(data_, 0, 1);
        return true;
    }

    void scatter(ip::Step & /*step*/, const std::uint8_t *data, std::size_t /*size*/) override {
        held_ = static_cast<char>(*data + (adds_ ? held_ : 0));
    }

    std::optional<std::string> save() override { return std::string(1, held_); }

    void restore(std::string_view state) override { held_ = state.at(0); }

private:
    ip::Area data_;
    bool adds_;
    char held_ = 0;
};

} // namespace

DERATE_MODEL(ticker, Ticker);
DERATE_MODEL(follower, Follower);
DERATE_MODEL(reader, Reader);
DERATE_MODEL(parity, Parity);
DERATE_MODEL(adder, Adder);

#ifdef PROGRAM
int main() { return ip::serve(); }
#endif
