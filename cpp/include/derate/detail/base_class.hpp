// Finds the part of an object that belongs to a base class of which we know only the start of the
// name. It is not part of the stable interface.
//
// A protocol with its own type of phase has interfaces whose type we cannot write, so no
// dynamic_cast finds them. The Itanium C++ ABI describes each class's bases in its type_info, in
// section 2.9.5.

#ifndef DERATE_DETAIL_BASE_CLASS_HPP
#define DERATE_DETAIL_BASE_CLASS_HPP

#include <cstddef>
#include <cstring>
#include <typeinfo>
#include <utility>
#include <vector>

namespace derate {
namespace detail {

struct BaseInfo {
    const std::type_info *type;
    // Bit 0 marks a virtual base. From bit 8 on is its offset; or, if it is virtual, the offset in
    // the virtual table of the entry that holds that.
    long offset_flags;
};

template <typename Value> Value read_at(const void *start, std::ptrdiff_t offset) {
    Value value;
    std::memcpy(static_cast<void *>(&value), static_cast<const char *>(start) + offset,
                sizeof(Value));
    return value;
}

inline std::vector<BaseInfo> direct_bases(const std::type_info &type) {
    constexpr std::ptrdiff_t kOwnFields = sizeof(std::type_info);
    const char *kind = typeid(type).name();
    if (std::strstr(kind, "__si_class_type_info") != nullptr) {
        return {{static_cast<const std::type_info *>(read_at<const void *>(&type, kOwnFields)), 0}};
    }
    std::vector<BaseInfo> bases;
    if (std::strstr(kind, "__vmi_class_type_info") != nullptr) {
        // Its flags and its number of bases come first.
        constexpr std::ptrdiff_t kField = sizeof(unsigned);
        bases.resize(read_at<unsigned>(&type, kOwnFields + kField));
        std::memcpy(static_cast<void *>(bases.data()),
                    reinterpret_cast<const char *>(&type) + kOwnFields + 2 * kField,
                    bases.size() * sizeof(BaseInfo));
    }
    return bases;
}

// The base of `object` whose mangled name starts with `prefix`, or null.
template <typename Object> void *find_base(Object &object, const char *prefix) {
    constexpr unsigned kOffsetShift = 8;
    std::vector<std::pair<const std::type_info *, char *>> waiting{
        {&typeid(object), static_cast<char *>(dynamic_cast<void *>(&object))}};
    while (!waiting.empty()) {
        const std::pair<const std::type_info *, char *> part = waiting.back();
        waiting.pop_back();
        if (std::strncmp(part.first->name(), prefix, std::strlen(prefix)) == 0) {
            return part.second;
        }
        for (const BaseInfo &base : direct_bases(*part.first)) {
            std::ptrdiff_t offset = base.offset_flags >> kOffsetShift;
            if ((base.offset_flags & 1) != 0) {
                offset = read_at<std::ptrdiff_t>(read_at<const void *>(part.second, 0), offset);
            }
            waiting.emplace_back(base.type, part.second + offset);
        }
    }
    return nullptr;
}

} // namespace detail
} // namespace derate

#endif
