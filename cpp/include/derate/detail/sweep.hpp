// Reads whole memories by debug transport, so that derate can find writes that no read has shown.
// It is not part of the stable interface.
//
// The first sweep comes once everything at time 0 has happened, so that a loader is no hidden
// write. Further ones come each time that the simulated time has grown eightfold, and when the
// simulation pauses or ends. Their cost is kept to a small share of the run's.
//
// Each sweep runs in a copy of the process. So it changes nothing, even if the target's debug
// transport prints, counts or crashes.

#ifndef DERATE_DETAIL_SWEEP_HPP
#define DERATE_DETAIL_SWEEP_HPP

#include <derate/detail/channel.h>
#include <derate/detail/in_flight.hpp>
#include <derate/detail/records.hpp>
#include <derate/detail/target_region.hpp>

#include <systemc>
#include <tlm>

#include <array>
#include <cstdint>
#include <cstring>
#include <limits>
#include <vector>

namespace derate {
namespace detail {

// From this time on, a transaction must call Sweeper::at() before it begins.
inline std::uint64_t &next_sweep_ps() {
    static std::uint64_t time_ps = std::numeric_limits<std::uint64_t>::max();
    return time_ps;
}

class Sweeper {
public:
    // It is used while the program exits, so it is never destroyed.
    static Sweeper &instance() {
        static Sweeper &only = *new Sweeper;
        return only;
    }

    void add(const TargetRegion &region) {
        if (region.has_use(DERATE_USE_SWEEP)) {
            untried_.push_back(region);
            next_sweep_ps() = 1;
        }
    }

    // Sweeps if that leaves enough for a last sweep.
    void at(std::uint64_t time_ps) {
        constexpr std::uint64_t kLargest = std::numeric_limits<std::uint64_t>::max();
        next_sweep_ps() = time_ps < kLargest / kGrowth ? time_ps * kGrowth + 1 : kLargest;
        if (can_afford(2)) {
            sweep(time_ps);
        }
    }

    // Whether a loader may still be to come. A processor that runs ahead of the kernel's time is at
    // the start too, unless it never yields.
    static bool is_starting() {
        return sc_core::sc_time_stamp() == sc_core::SC_ZERO_TIME &&
               derate_channel_records() < kMaxRecordsAtStart;
    }

    // For when the simulation has stopped, and its modules still exist.
    void at_pause() {
        if (derate_channel_is_writer() == 0) {
            return;
        }
        announce_in_flight();
        if (is_starting() && sc_core::sc_pending_activity()) {
            return;
        }
        const std::uint64_t now = time_after(sc_core::SC_ZERO_TIME);
        if ((now != time_ps_ || derate_channel_records() != records_) && can_afford(1)) {
            sweep(now);
        }
    }

private:
    static constexpr std::uint64_t kGrowth = 8;
    static constexpr std::uint64_t kMaxRecordsAtStart = 1U << 16U;
    // Costs are counted in words that are read. A run may spend this many, and three sweeps, and
    // one word for every so many records.
    static constexpr std::uint64_t kAllowance = 1U << 20U;
    static constexpr std::uint64_t kRecordsPerWord = 64;
    static constexpr std::uint64_t kCostOfCopy = 1U << 15U;
    static constexpr std::uint32_t kBlockBytes = 4096;

    bool can_afford(std::uint64_t sweeps) const {
        const std::uint64_t earned =
            kAllowance + 3 * cost_ + derate_channel_records() / kRecordsPerWord;
        return spent_ + sweeps * cost_ <= earned;
    }

    void sweep(std::uint64_t time_ps) {
        if (regions_.empty() && untried_.empty()) {
            return;
        }
        announce_in_flight();
        time_ps_ = time_ps;
        if (!regions_.empty()) {
            derate_channel_in_copy(send_all, this);
        }
        // A region is tried by itself first, so that one which fails does not spoil the others.
        for (; !untried_.empty(); untried_.pop_back()) {
            if (derate_channel_in_copy(send_last_untried, this) != 0) {
                regions_.push_back(untried_.back());
                cost_ += untried_.back().region().size / untried_.back().region().word;
            }
        }
        spent_ += cost_;
        records_ = derate_channel_records();
    }

    static int send_all(void *context) {
        const Sweeper &self = *static_cast<const Sweeper *>(context);
        for (const TargetRegion &region : self.regions_) {
            self.send(region);
        }
        return 1;
    }

    static int send_last_untried(void *context) {
        const Sweeper &self = *static_cast<const Sweeper *>(context);
        return static_cast<int>(self.send(self.untried_.back()));
    }

    // Some targets claim to have served a debug read, and leave the data as it was.
    static bool returns_data(const TargetRegion &region) {
        std::array<std::uint64_t, 2> data{{0, ~std::uint64_t{0}}};
        const derate_record word = region.word_at(0);
        for (std::uint64_t &one : data) {
            region.move(TargetRegion::Way::kDebug, tlm::TLM_READ_COMMAND, word, &one);
        }
        return std::memcmp(&data.front(), &data.back(), word.size) == 0;
    }

    // Sends a region's contents in blocks, as far as they can be read.
    bool send(const TargetRegion &region) const try {
        static std::array<unsigned char, kBlockBytes + TargetRegion::kMaxWord> data;
        is_probing() = true;
        if (!returns_data(region)) {
            return false;
        }
        for (std::uint64_t offset = 0; offset < region.region().size;) {
            derate_record block = region.word_at(offset);
            block = {time_ps_, block.address, 0, block.source, 0, DERATE_RECORD_SWEPT};
            while (block.size < kBlockBytes && offset < region.region().size) {
                const derate_record word = region.word_at(offset);
                if (!region.move(TargetRegion::Way::kDebug, tlm::TLM_READ_COMMAND, word,
                                 &data[block.size])) {
                    return false;
                }
                block.size += word.size;
                offset += word.size;
            }
            derate_channel_swept(&block, data.data());
        }
        return true;
    } catch (...) {
        return false;
    }

    std::vector<TargetRegion> untried_;
    std::vector<TargetRegion> regions_;
    // What one sweep costs, and what all have cost so far.
    std::uint64_t cost_ = kCostOfCopy;
    std::uint64_t spent_ = 0;
    // The time of the last sweep, and the number of records after it.
    std::uint64_t time_ps_ = 0;
    std::uint64_t records_ = 0;
};

} // namespace detail
} // namespace derate

#endif
