// The two functions that a model's library exports. Include derate/ip.hpp, not this file.
//
// Each DERATE_MODEL defines a static Registration, which adds the model to the library's list.
// `derate_ip_call` decodes each message from derate (see ip_abi.hpp) into a lookup in that list, or
// into a virtual call on a Device, Task or Codec. It turns any exception into a Fail message.

#ifndef DERATE_DETAIL_IP_EXPORT_HPP
#define DERATE_DETAIL_IP_EXPORT_HPP

#include <exception>
#include <utility>

namespace derate::ip::detail {

class Registration;

// The head of the list. It is hidden, or the dynamic linker would share one list among all
// libraries.
__attribute__((visibility("hidden"))) inline const Registration *last_registration = nullptr;

inline void send_bytes(const abi::Host &host, abi::Message request, std::string_view bytes) {
    request.input = reinterpret_cast<const std::uint8_t *>(bytes.data());
    request.input_size = bytes.size();
    host.serve(host.self, &request);
}

// One model of this library: its name, its kind and its factory.
class Registration {
public:
    template <class Type>
    Registration(std::string_view name, std::in_place_type_t<Type> /*type*/) noexcept
        : name_(name), kind_(kind_of(static_cast<Type *>(nullptr))), earlier_(last_registration),
          make_(&make<Type>) {
        last_registration = this;
    }

    static void describe(const abi::Host &host) {
        for (const Registration *entry = last_registration; entry != nullptr;
             entry = entry->earlier_) {
            send_bytes(host, {abi::Op::Offer, static_cast<std::uint32_t>(entry->kind_)},
                       entry->name_);
        }
    }

    static Model *create(const abi::Host &host, std::string_view name) {
        for (const Registration *entry = last_registration; entry != nullptr;
             entry = entry->earlier_) {
            if (entry->name_ == name) {
                Setup setup(host);
                return entry->make_(setup);
            }
        }
        throw std::logic_error("the library has no such model");
    }

private:
    template <class Type> static Model *make(Setup &setup) { return new Type(setup); }

    static abi::Kind kind_of(Device * /*type*/) { return abi::Kind::Device; }
    static abi::Kind kind_of(Task * /*type*/) { return abi::Kind::Task; }
    static abi::Kind kind_of(Codec * /*type*/) { return abi::Kind::Codec; }

    std::string_view name_;
    abi::Kind kind_;
    const Registration *earlier_;
    Model *(*make_)(Setup &);
};

inline void call_device(Device &device, const abi::Host &host, abi::Message &call) {
    Context context(host, Time(call.time));
    if (call.op == abi::Op::ServeRead) {
        call.time = device.serve_read(call.value, call.output, call.output_size, context).count();
    } else if (call.op == abi::Op::ServeWrite) {
        call.time = device.serve_write(call.value, call.input, call.input_size, context).count();
    } else if (call.op == abi::Op::Completed) {
        device.completed(call.input, call.input_size, context);
    } else if (call.op == abi::Op::Interrupted) {
        device.interrupted(Listener{call.index}, context);
    } else {
        device.resume(context);
    }
}

inline void call_task(Task &task, const abi::Host &host, abi::Message &call) {
    Step step(host, call);
    if (call.op == abi::Op::Gather) {
        call.value = task.gather(step) ? 1 : 0;
    } else {
        task.scatter(step, call.input, call.input_size);
    }
}

inline void call_codec(Codec &codec, abi::Message &call) {
    if (call.op == abi::Op::Encode) {
        return codec.encode(call.input, call.output);
    }
    std::memcpy(call.output, call.input, call.output_size);
    const auto verdict = codec.decode(call.output, call.input + call.output_size);
    call.value = static_cast<std::uint64_t>(verdict);
}

inline std::string_view input_of(const abi::Message &call) {
    return {reinterpret_cast<const char *>(call.input), call.input_size};
}

inline void call_model(Model &model, const abi::Host &host, abi::Message &call) {
    switch (call.op) {
    case abi::Op::Save:
        if (const auto state = model.save()) {
            send_bytes(host, {abi::Op::Keep}, *state);
        }
        return;
    case abi::Op::Restore:
        return model.restore(input_of(call));
    case abi::Op::Resume:
    case abi::Op::ServeRead:
    case abi::Op::ServeWrite:
    case abi::Op::Completed:
    case abi::Op::Interrupted:
        return call_device(static_cast<Device &>(model), host, call);
    case abi::Op::Gather:
    case abi::Op::Scatter:
        return call_task(static_cast<Task &>(model), host, call);
    case abi::Op::Encode:
    case abi::Op::Decode:
        return call_codec(static_cast<Codec &>(model), call);
    default:
        throw std::logic_error("its header is too old for this; build it with a newer one");
    }
}

inline void dispatch(void *&instance, const abi::Host &host, abi::Message &call) {
    if (call.op == abi::Op::Describe) {
        Registration::describe(host);
    } else if (call.op == abi::Op::Create) {
        instance = Registration::create(host, input_of(call));
    } else if (call.op == abi::Op::Destroy) {
        delete static_cast<Model *>(std::exchange(instance, nullptr));
    } else if (instance != nullptr) {
        call_model(*static_cast<Model *>(instance), host, call);
    } else {
        throw std::logic_error("it has not been created");
    }
}

} // namespace derate::ip::detail

extern "C" {

__attribute__((used, visibility("default"))) inline std::uint32_t derate_ip_version() {
    return derate::ip::abi::version;
}

// No exception leaves it, since derate may have another C++ runtime.
__attribute__((used, visibility("default"))) inline void
derate_ip_call(void **instance, const derate::ip::abi::Host *host,
               derate::ip::abi::Message *message) {
    using derate::ip::abi::Op;
    using derate::ip::detail::send_bytes;
    try {
        derate::ip::detail::dispatch(*instance, *host, *message);
    } catch (const std::exception &error) {
        send_bytes(*host, {Op::Fail}, error.what());
    } catch (const std::string &text) {
        send_bytes(*host, {Op::Fail}, text);
    } catch (const char *text) {
        send_bytes(*host, {Op::Fail}, text);
    } catch (...) {
        send_bytes(*host, {Op::Fail}, "something that is no std::exception");
    }
}
}

#endif
