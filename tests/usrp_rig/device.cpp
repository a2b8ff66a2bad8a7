// A SoapySDR device that stands in for a USRP behind the real UHD: "type=soapy,driver=testbed".
//
// Every device of a process shares one air, in real time. A test reads and sets a device's
// named values through test_device_get and test_device_set, which is also how it causes faults.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <complex>
#include <map>
#include <mutex>
#include <random>
#include <thread>
#include <utility>

namespace {

using Sample = std::complex<float>;
using Names = std::vector<std::string>;
using Lock = std::unique_lock<std::mutex>;

constexpr long long kPacket = 2040;
constexpr long long kAirSamples = 1 << 22;  // how far back a transmission can still be heard
constexpr double kQueueS = 0.06;            // how far ahead a transmitter takes samples

double now_s() {
    static const auto start = std::chrono::steady_clock::now();
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

void pause(Lock &lock, double duration_s) {
    lock.unlock();
    std::this_thread::sleep_for(std::chrono::duration<double>(duration_s));
    lock.lock();
}

double amplitude(double level_db) { return std::pow(10.0, level_db / 20); }

// One radio's state. It outlasts the handles that UHD opens on it, as a real unit's does.
struct Unit {
    std::map<std::string, double> values = {
        {"tx_gain", 40},  {"tx_gain_max", 89.75}, {"tx_gain_step", 0.25}, {"tx_dbm_at_0", -69.75},
        {"rx_gain", 40},  {"rx_gain_max", 76},    {"rx_gain_step", 1},    {"rx_dbm_at_0", 0},
        {"tx_RF", 1e9},   {"rx_RF", 1e9},         {"tx_rate", 1e6},       {"rx_rate", 1e6},
        {"tx_bw", 1e6},   {"rx_bw", 1e6},         {"bw_max", 56e6},       {"RF_max", 6e9},
        {"lo_locked", 1}, {"ref_locked", 1},      {"clock_hz", 32.768e6}, {"agc", 1},
        {"loss_db", 40},  {"own_loss_db", 50},    {"noise_dbm", -110},    {"tx_packet", kPacket},
    };
    std::vector<Sample> sent = std::vector<Sample>(kAirSamples);  // by sample time, in a ring
    long long sent_from = 0, sent_until = 0;

    // Reads a value that stands for one event, and clears it.
    double take(const std::string &key) { return std::exchange(values[key], 0); }
    // UHD's sign convention for the digital mixer differs between the two directions.
    double tx_hz() { return values["tx_RF"] + values["tx_BB"]; }
    double rx_hz() { return values["rx_RF"] - values["rx_BB"]; }
};

std::mutex air_mutex;
std::map<std::string, Unit> units;

class TestDevice : public SoapySDR::Device {
public:
    explicit TestDevice(const std::string &serial) : serial_(serial) {
        Lock lock(air_mutex);
        unit_ = &units[serial];
        unit_->values["handles"]++;
    }
    ~TestDevice() override { add("handles", -1); }

    std::string getDriverKey() const override { return "testbed"; }
    std::string getHardwareKey() const override { return "TestDevice"; }
    SoapySDR::Kwargs getHardwareInfo() const override { return {{"serial", serial_}}; }
    size_t getNumChannels(int) const override { return 1; }

    Names listAntennas(int side, size_t) const override {
        return side == SOAPY_SDR_TX ? Names{"TX/RX"} : Names{"TX/RX", "RX2"};
    }
    void setAntenna(int side, size_t, const std::string &port) override {
        set(key(side, "on_RX2"), port == "RX2");
    }
    std::string getAntenna(int side, size_t) const override {
        return get(key(side, "on_RX2")) ? "RX2" : "TX/RX";
    }

    bool hasGainMode(int side, size_t) const override { return side == SOAPY_SDR_RX; }
    void setGainMode(int, size_t, bool automatic) override { set("agc", automatic); }
    Names listGains(int, size_t) const override { return {"PGA"}; }
    SoapySDR::Range getGainRange(int side, size_t, const std::string &) const override {
        return {0, get(key(side, "gain_max")), get(key(side, "gain_step"))};
    }
    void setGain(int side, size_t, const std::string &, double gain_db) override {
        if (get("unplugged")) throw std::runtime_error("the device is gone");
        set(key(side, "gain"), gain_db > 0 ? gain_db + get("gain_error_db") : gain_db);
    }
    double getGain(int side, size_t, const std::string &) const override {
        return get(key(side, "gain"));
    }

    Names listFrequencies(int, size_t) const override { return {"RF", "BB"}; }
    SoapySDR::RangeList getFrequencyRange(int, size_t, const std::string &part) const override {
        if (part == "RF") return {{50e6, get("RF_max")}};
        return {{-get("clock_hz") / 2, get("clock_hz") / 2}};
    }
    void setFrequency(int side, size_t, const std::string &part, double frequency_hz,
                      const SoapySDR::Kwargs &) override {
        const auto range = getFrequencyRange(side, 0, part).front();
        set(key(side, part), std::clamp(frequency_hz, range.minimum(), range.maximum()));
        if (part == "RF") add("retunes", 1);
    }
    double getFrequency(int side, size_t, const std::string &part) const override {
        return get(key(side, part));
    }

    double getMasterClockRate() const override { return get("clock_hz"); }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override {
        return {{get("clock_hz") / 512, get("clock_hz")}};
    }
    void setSampleRate(int side, size_t, double rate_hz) override {
        const double divider = std::max(1.0, std::round(get("clock_hz") / rate_hz));
        set(key(side, "rate"), get("clock_hz") / divider);
    }
    double getSampleRate(int side, size_t) const override { return get(key(side, "rate")); }

    SoapySDR::RangeList getBandwidthRange(int, size_t) const override {
        return {{200e3, get("bw_max")}};
    }
    void setBandwidth(int side, size_t, double width_hz) override {
        set(key(side, "bw"), std::min(width_hz, get("bw_max")));
    }
    double getBandwidth(int side, size_t) const override { return get(key(side, "bw")); }

    Names listClockSources() const override { return {"internal", "external"}; }
    void setClockSource(const std::string &source) override {
        set("external_clock", source == "external");
    }
    Names listSensors() const override { return {"ref_locked"}; }
    Names listSensors(int, size_t) const override { return {"lo_locked"}; }
    SoapySDR::ArgInfo getSensorInfo(const std::string &name) const override {
        SoapySDR::ArgInfo info;
        info.key = info.name = name;
        info.type = SoapySDR::ArgInfo::BOOL;
        return info;
    }
    SoapySDR::ArgInfo getSensorInfo(int, size_t, const std::string &name) const override {
        return getSensorInfo(name);
    }
    std::string readSensor(const std::string &name) const override {
        return get(name) ? "true" : "false";
    }
    std::string readSensor(int, size_t, const std::string &name) const override {
        return readSensor(name);
    }

    SoapySDR::Stream *setupStream(int side, const std::string &, const std::vector<size_t> &,
                                  const SoapySDR::Kwargs &) override {
        add("streamers", 1);
        return reinterpret_cast<SoapySDR::Stream *>(&handles_[side]);
    }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return kPacket; }

    // A capture queues behind whatever the last one left unread, as on a real radio.
    int activateStream(SoapySDR::Stream *stream, int, long long, size_t samples) override {
        Lock lock(air_mutex);
        if (!receives(stream)) return 0;
        if (rx_left_ == 0) rx_next_ = sample_time("rx_rate");
        rx_left_ += samples;
        return 0;
    }
    // Some packets are still on their way after a stop.
    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        Lock lock(air_mutex);
        if (receives(stream)) rx_left_ = std::min(rx_left_, 3 * kPacket);
        else end_burst();
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t room, int &flags,
                   long long &time_ns, long timeout_us) override {
        Lock lock(air_mutex);
        auto &values = unit_->values;
        flags = 0;
        if (rx_left_ == 0 || values["rx_stalled"]) {
            pause(lock, timeout_us * 1e-6);
            return SOAPY_SDR_TIMEOUT;
        }
        if (values["rx_fault_after"] > 0 && --values["rx_fault_after"] == 0) {
            rx_next_ += static_cast<long long>(unit_->take("rx_skip"));
            return static_cast<int>(unit_->take("rx_fault"));
        }
        const long long count = std::min({static_cast<long long>(room), kPacket, rx_left_});
        const double wait_s = (rx_next_ + count) / values["rx_rate"] - now_s();
        if (wait_s > 0) pause(lock, wait_s);
        hear(static_cast<Sample *>(buffers[0]), count);
        flags = SOAPY_SDR_HAS_TIME | (rx_left_ == count ? SOAPY_SDR_END_BURST : 0);
        time_ns = std::llround(rx_next_ * 1e9 / values["rx_rate"]);
        rx_next_ += count;
        rx_left_ -= count;
        return count;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t offered, int &flags,
                    long long, long timeout_us) override {
        Lock lock(air_mutex);
        auto &values = unit_->values;
        if (values["unplugged"]) return SOAPY_SDR_STREAM_ERROR;
        if (values["tx_stalled"]) pause(lock, timeout_us * 1e-6);
        if (values["tx_stalled"]) return SOAPY_SDR_TIMEOUT;
        // With `tx_partial`, every other write times out at once, which cuts UHD's send short.
        if (values["tx_partial"] && (refuse_ = !refuse_) && offered > 1) return SOAPY_SDR_TIMEOUT;
        const double ahead_s = unit_->sent_until / values["tx_rate"] - now_s();
        if (ahead_s > kQueueS) pause(lock, ahead_s - kQueueS);
        // A late host leaves no gap here, so that a busy test machine changes no result.
        if (!values["in_burst"]) unit_->sent_from = unit_->sent_until = sample_time("tx_rate");
        values["in_burst"] = 1;
        const auto *samples = static_cast<const Sample *>(buffers[0]);
        const size_t count = std::min<size_t>(offered, values["tx_packet"]);
        for (size_t i = 0; i < count; i++) unit_->sent[unit_->sent_until++ % kAirSamples] = samples[i];
        if ((flags & SOAPY_SDR_END_BURST) && count == offered) end_burst();
        return count;
    }

    int readStreamStatus(SoapySDR::Stream *, size_t &channels, int &flags, long long &,
                         long timeout_us) override {
        Lock lock(air_mutex);
        channels = 1;
        if (const int event = static_cast<int>(unit_->take("tx_event"))) return event;
        if (ack_due_ && sample_time("tx_rate") >= unit_->sent_until) {
            ack_due_ = false;
            flags = SOAPY_SDR_END_BURST;
            return 0;
        }
        if (timeout_us > 0) pause(lock, timeout_us * 1e-6);
        return SOAPY_SDR_TIMEOUT;
    }

private:
    static std::string key(int side, const std::string &name) {
        return (side == SOAPY_SDR_TX ? "tx_" : "rx_") + name;
    }
    double get(const std::string &name) const {
        Lock lock(air_mutex);
        return unit_->values[name];
    }
    void set(const std::string &name, double value) {
        Lock lock(air_mutex);
        unit_->values[name] = value;
    }
    void add(const std::string &name, double change) {
        Lock lock(air_mutex);
        unit_->values[name] += change;
    }
    bool receives(SoapySDR::Stream *stream) const {
        return static_cast<const void *>(stream) == &handles_[SOAPY_SDR_RX];
    }
    long long sample_time(const std::string &rate) { return now_s() * unit_->values[rate]; }
    void end_burst() {
        if (unit_->take("in_burst")) ack_due_ = true;
    }

    // Noise, plus each transmitter at its gain, loss and frequency error, clipped at full scale.
    void hear(Sample *out, long long count) {
        auto &values = unit_->values;
        const double scale_db = values["rx_gain"] - values["rx_dbm_at_0"];
        std::normal_distribution<float> noise(0, amplitude(values["noise_dbm"] + scale_db - 3.0103));
        for (long long i = 0; i < count; i++) out[i] = {noise(random_), noise(random_)};
        for (auto &[serial, other] : units) {
            const double turns = (other.tx_hz() - unit_->rx_hz()) / values["rx_rate"];
            if (std::abs(turns) > 0.5) continue;
            wait_for_samples(other, rx_next_ + count);
            const double loss_db = values[&other == unit_ ? "own_loss_db" : "loss_db"];
            const double level_db = other.values["tx_dbm_at_0"] + other.values["tx_gain"] - loss_db;
            auto phasor = std::polar(amplitude(level_db + scale_db), 2 * M_PI * turns * rx_next_);
            const auto step = std::polar(1.0, 2 * M_PI * turns);
            for (long long i = 0, t = rx_next_; i < count; i++, t++, phasor *= step)
                if (other.sent_from <= t && t < other.sent_until)
                    out[i] += other.sent[t % kAirSamples] * Sample(phasor);
        }
        for (long long i = 0; i < count; i++)
            out[i] = {std::clamp(out[i].real(), -1.f, 1.f), std::clamp(out[i].imag(), -1.f, 1.f)};
    }

    // Lets a transmitter whose thread was held up catch up. The caller holds `air_mutex`.
    static void wait_for_samples(Unit &other, long long until) {
        const double deadline_s = now_s() + 0.5;
        Lock lock(air_mutex, std::adopt_lock);
        while (other.values["in_burst"] && other.sent_until < until && now_s() < deadline_s)
            pause(lock, 0.001);
        lock.release();
    }

    std::string serial_;
    Unit *unit_;
    char handles_[2] = {};
    long long rx_next_ = 0, rx_left_ = 0;
    bool ack_due_ = false, refuse_ = false;
    std::mt19937 random_{1};
};

SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) {
    if (!args.count("serial") || args.at("serial") == "ABSENT") return {};
    return {args};
}

SoapySDR::Device *make(const SoapySDR::Kwargs &args) { return new TestDevice(args.at("serial")); }

const SoapySDR::Registry registration("testbed", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace

extern "C" double test_device_get(const char *serial, const char *name) {
    Lock lock(air_mutex);
    return units[serial].values[name];
}

extern "C" void test_device_set(const char *serial, const char *name, double value) {
    Lock lock(air_mutex);
    units[serial].values[name] = value;
}
