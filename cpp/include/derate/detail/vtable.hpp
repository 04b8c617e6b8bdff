// Redirects the virtual functions of a single object. It is not part of the stable interface.
//
// The object gets a private copy of its virtual table, in which some entries are then replaced.
// Other objects of its class are unaffected, and callers that already hold a pointer to the object
// are redirected too. This relies on the Itanium C++ ABI, which GCC and Clang follow.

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
    // The private table of `object`, which must have been passed to redirect().
    static Vtable &of(const void *object) {
        char *entries = nullptr;
        std::memcpy(static_cast<void *>(&entries), object, sizeof entries);
        return *reinterpret_cast<Vtable *>(entries - kBefore * sizeof(void *));
    }

    // Redirects `method` of `object` to `replacement`, which takes the object as its first
    // argument. The object is one of the method's class, or of a class with the same layout. A
    // function that has been redirected stays as it is.
    template <typename Method, typename Function>
    static void redirect(void *object, Method method, Function *replacement, Hook hook, Tap *tap) {
        Vtable &table = copy_for(object);
        if (table.originals_[hook] == nullptr) {
            table.slots_[hook] = kBefore + slot_of(method);
            table.originals_[hook] = table.entries_[table.slots_[hook]];
            table.entries_[table.slots_[hook]] = reinterpret_cast<void *>(replacement);
            table.taps_[hook] = tap;
        }
    }

    // Puts the original function back.
    void restore(Hook hook) { entries_[slots_[hook]] = originals_[hook]; }

    template <typename Function> Function *original(Hook hook, Function * /*replacement*/) const {
        return reinterpret_cast<Function *>(originals_[hook]);
    }

    Tap &tap(Hook hook) const { return *taps_[hook]; }

private:
    // The ABI does not record a table's length, so we copy far more entries than any class has. The
    // object points into the middle of its table: offsets lie before that point, and functions
    // after it.
    static constexpr std::size_t kBefore = 512;
    static constexpr std::size_t kAfter = 1024;

    // Copies the entries around `original`, as far as they lie in its ELF segment. Most of them
    // belong to other objects, so the sanitisers are off here.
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

    // This must be the first member, so that of() can find the Vtable from the object's table
    // pointer.
    std::array<void *, kBefore + kAfter> entries_{};
    std::array<void *, kHooks> originals_{};
    std::array<std::size_t, kHooks> slots_{};
    std::array<Tap *, kHooks> taps_{};
};

} // namespace detail
} // namespace derate

#endif
