// Redirects the virtual functions of a single object, by giving it its own copy of its virtual
// table. Callers that have kept a pointer to the object are caught too. This rests on the Itanium
// C++ ABI, which GCC and Clang follow. No part of the stable interface.

#ifndef DERATE_DETAIL_VTABLE_HPP
#define DERATE_DETAIL_VTABLE_HPP

#include <derate/detail/channel.h>

#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <deque>
#include <unordered_set>

namespace derate {
namespace detail {

class Tap;

// The functions that can be redirected.
enum Hook : std::size_t { kBlocking, kForward, kDebug, kDirect, kBackward, kHooks };

class Vtable {
public:
    // The copy of the object that starts at `object`, which has one.
    static Vtable &of(const void *object) {
        char *entries = nullptr;
        std::memcpy(static_cast<void *>(&entries), object, sizeof entries);
        return *reinterpret_cast<Vtable *>(entries - kBefore * sizeof(void *));
    }

    // Has `method` of `object` call `replacement`, which takes the object as its first argument.
    template <typename Interface, typename Method, typename Function>
    static void redirect(Interface &object, Method Interface::*method, Function *replacement,
                         Hook hook, Tap *tap) {
        Vtable &table = copy_for(&object);
        if (table.originals_[hook] == nullptr) {
            table.slots_[hook] = kBefore + slot_of(method);
            table.originals_[hook] = table.entries_[table.slots_[hook]];
            table.entries_[table.slots_[hook]] = reinterpret_cast<void *>(replacement);
            table.taps_[hook] = tap;
        }
    }

    // The replacement is no longer called.
    void restore(Hook hook) { entries_[slots_[hook]] = originals_[hook]; }

    template <typename Function> Function *original(Hook hook, Function * /*replacement*/) const {
        return reinterpret_cast<Function *>(originals_[hook]);
    }

    Tap &tap(Hook hook) const { return *taps_[hook]; }

private:
    // A table's length is recorded nowhere, so far more is copied than any class has: offsets
    // before the point that an object refers to, and functions after it.
    static constexpr std::size_t kBefore = 512;
    static constexpr std::size_t kAfter = 1024;

    // What lies around the table belongs to other objects, which a sanitiser would mind.
    __attribute__((no_sanitize("address", "undefined"))) void fill(void *const volatile *original) {
        const auto table = reinterpret_cast<std::uintptr_t>(original);
        const derate_segment segment = derate_channel_segment_of(table);
        for (std::size_t index = 0; index < kBefore + kAfter; ++index) {
            const std::uintptr_t address = table + (index - kBefore) * sizeof(void *);
            if (address >= segment.start && address + sizeof(void *) <= segment.end) {
                entries_[index] = (original - kBefore)[index];
            }
        }
    }

    static Vtable &copy_for(void *object) {
        // Objects may be called until the program's very end, so the copies are never destroyed.
        static auto &copies = *new std::deque<Vtable>;
        static auto &copied = *new std::unordered_set<const void *>;
        if (copied.insert(object).second) {
            void **entries = nullptr;
            std::memcpy(static_cast<void *>(&entries), object, sizeof entries);
            copies.emplace_back();
            copies.back().fill(entries);
            entries = &copies.back().entries_[kBefore];
            std::memcpy(object, static_cast<const void *>(&entries), sizeof entries);
        }
        return of(object);
    }

    // A pointer to a virtual function starts with its offset in the table, plus 1 except on Arm.
    template <typename Method> static std::size_t slot_of(Method method) {
        std::uintptr_t offset = 0;
        std::memcpy(&offset, &method, sizeof offset);
        return offset / sizeof(void *);
    }

    // First, so that an object's pointer into it leads back to the whole.
    std::array<void *, kBefore + kAfter> entries_{};
    std::array<void *, kHooks> originals_{};
    std::array<std::size_t, kHooks> slots_{};
    std::array<Tap *, kHooks> taps_{};
};

} // namespace detail
} // namespace derate

#endif
