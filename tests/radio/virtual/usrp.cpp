// A virtual USRP, which UHD loads as a module. Everything above the device itself is the real libuhd.
// It goes through UHD's older multi_usrp, where a real E312 or X310 goes through RFNoC.
#include "air.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <mutex>
#include <optional>
#include <uhd/device.hpp>
#include <uhd/exception.hpp>
#include <uhd/types/ranges.hpp>
#include <uhd/types/sensors.hpp>
#include <uhd/usrp/mboard_eeprom.hpp>
#include <uhd/usrp/subdev_spec.hpp>
#include <uhd/utils/static.hpp>
#include <uhd/version.hpp>

namespace {

using namespace uhd;
using Names = std::vector<std::string>;
constexpr size_t PACKET = 2040;

struct Model {
    std::string type, name, sides;
    Names ports;
    meta_range_t rx_gain_db, tx_gain_db;
    double clock_hz;
    Names time_sources, clock_sources;
    bool has_ad9361;  // with its AGC, DC and I/Q tracking
};

const std::map<std::string, Model> MODELS = {
    {"e312", {"e3xx", "e310_sg3", "A:0 A:1", {"TX/RX", "RX2"}, {0, 76, 1}, {0, 89.75, 0.25}, 16e6,
              {"internal", "external", "gpsdo"}, {"internal"}, true}},
    {"b210", {"b200", "B210", "A:A A:B", {"TX/RX", "RX2"}, {0, 76, 1}, {0, 89.75, 0.25}, 16e6,
              {"none", "internal", "external", "gpsdo"}, {"internal", "external", "gpsdo"}, true}},
    {"b205mini", {"b200", "B205mini", "A:A", {"TX/RX", "RX2"}, {0, 76, 1}, {0, 89.75, 0.25}, 16e6,
                  {"none", "internal", "external"}, {"internal", "external"}, true}},
    {"x310", {"x300", "X310", "A:0 B:0", {"TX/RX", "RX2", "CAL"}, {0, 31.5, 0.5}, {0, 31.5, 0.5}, 200e6,
              {"internal", "external", "gpsdo"}, {"internal", "external", "gpsdo"}, false}},
    {"twinrx", {"x300", "X310", "A:0 A:1", {"RX1", "RX2"}, {0, 93, 1}, {0, 0, 0}, 200e6,
                {"internal", "external", "gpsdo"}, {"internal", "external", "gpsdo"}, false}},
    {"n210", {"usrp2", "N210r4", "A:0", {"TX/RX", "RX2"}, {0, 31.5, 0.5}, {0, 31.5, 0.5}, 100e6,
              {"none", "external"}, {"internal", "external"}, false}},
};

bool among(const Names& names, const std::string& name) { return std::count(names.begin(), names.end(), name); }

class Radio : public device, public std::enable_shared_from_this<Radio> {
public:
    explicit Radio(const device_addr_t& args) : model(MODELS.at(air::text("model"))), _args(args)
    {
        _type = device::USRP;
        _tree = property_tree::make();
        _clock_hz = args.cast<double>("master_clock_rate", model.clock_hz);
        _auto_clock = model.type == "b200" and not args.has_key("master_clock_rate");
        const bool is_twinrx = model.ports[0] == "RX1";
        if (model.has_ad9361 ? _clock_hz < 220e3 or _clock_hz > 61.44e6
                             : _clock_hz != model.clock_hz and (_clock_hz != 184.32e6 or is_twinrx))
            throw value_error("Invalid master clock rate");
        if (flock(_claim.file, LOCK_EX | LOCK_NB))
            throw runtime_error("Another process has claimed this device");
        air::log("opened", args.to_string());
        _tree->create<std::string>("/name").set("Virtual");
        add_board();
        for (const std::string way : {"rx", "tx"})
            add_chains(way);
    }

    rx_streamer::sptr get_rx_stream(const stream_args_t& args) override;
    tx_streamer::sptr get_tx_stream(const stream_args_t& args) override;

    bool recv_async_msg(async_metadata_t& message, double timeout_s) override
    {
        if (underflows == 0) {
            air::sleep_s(std::min(timeout_s, 0.02));
            return false;
        }
        underflows--;
        message = {};
        message.event_code = async_metadata_t::EVENT_CODE_UNDERFLOW;
        return true;
    }

    // The radio's time is a count of ticks, read at the present clock rate.
    time_spec_t time_at(double host_s)
    {
        std::lock_guard<std::mutex> lock(_time_lock);
        if (_pulse_s and host_s >= *_pulse_s) {
            _epoch = _next, _epoch_s = *_pulse_s;
            _pulse_s.reset();
        }
        return _epoch + time_spec_t(host_s - _epoch_s);
    }

    double get(const std::string& way, size_t channel, const std::string& what)
    {
        const auto side = _tree->access<usrp::subdev_spec_t>(_board / (way + "_subdev_spec")).get().at(channel);
        return _tree->access<double>(front_end(way, side) / what).get();
    }

    double true_rate_hz() const { return std::max(_rate_hz, 220e3) * (1 + air::number("rate_error")); }
    double stated_rate_hz() const { return _rate_hz; }

    // UHD's frames on USB. On a network, a socket buffer of Linux's usual 208 kB for each channel.
    double buffer_s(size_t channels) const
    {
        const double frames = _args.cast<double>("num_recv_frames", 16);
        return (model.type == "b200" ? frames * PACKET / channels : 212992 / 4) / _rate_hz;
    }

    const Model& model;
    air::Link link;
    std::atomic<int> underflows{0};

private:
    fs_path front_end(const std::string& way, const usrp::subdev_spec_pair_t& side) const
    {
        return _board / "dboards" / side.db_name / (way + "_frontends") / side.sd_name;
    }

    void jump_clock() { set_time(time_at(air::now_s()) + time_spec_t(air::number("clock_jump_s"))); }

    void set_time(const time_spec_t& time)
    {
        std::lock_guard<std::mutex> lock(_time_lock);
        _epoch = time, _epoch_s = air::now_s();
    }

    void set_clock(double clock_hz)
    {
        set_time(time_spec_t(time_at(air::now_s()).get_real_secs() * _clock_hz / clock_hz));
        _clock_hz = clock_hz;
    }

    void choose_clock(size_t channels)
    {
        if (_auto_clock)
            set_clock(_rate_hz * std::exp2(std::floor(std::log2(61.44e6 / channels / _rate_hz))));
    }

    double set_rate(double rate_hz)
    {
        _rate_hz = rate_hz;
        if (model.type == "e3xx") {  // It has no decimator, and echoes a rate that its chip cannot make.
            set_clock(rate_hz);
            return rate_hz;
        }
        choose_clock(1);
        return _rate_hz = _clock_hz / std::clamp(std::round(_clock_hz / rate_hz), 1.0, 512.0);
    }

    static double last_pulse_s() { return air::now_s() - std::fmod(air::utc_s(), 1.0); }

    template <typename T> property<T>& node(const fs_path& path)
    {
        return _tree->create<T>(path).add_desired_subscriber([this](const T&) { link.check<io_error>(); });
    }

    void add_choice(const fs_path& path, const std::string& event, Names options, const std::string& first)
    {
        if (air::text("gps").empty() and model.type != "e3xx")
            options.erase(std::remove(options.begin(), options.end(), "gpsdo"), options.end());
        _tree->create<Names>(path / "options").set(options);
        node<std::string>(path / "value").set(first).add_coerced_subscriber([=](const std::string& value) {
            if (not among(options, value))
                throw value_error("Invalid " + event + " " + value);
            air::log(event, value);
        });
    }

    void add_lock(const fs_path& path, bool locked)
    {
        _tree->create<sensor_value_t>(path).set({"lock", locked, "locked", "unlocked"});
    }

    void add_board()
    {
        usrp::mboard_eeprom_t eeprom;
        eeprom["name"] = "", eeprom["serial"] = air::text("serial", "30D1A5B");
        _tree->create<std::string>(_board / "name").set(model.name);
        _tree->create<usrp::mboard_eeprom_t>(_board / "eeprom").set(eeprom);
        node<double>(_board / "tick_rate")
            .set_publisher([this] { return _clock_hz; })
            .add_coerced_subscriber([this](double clock_hz) { _auto_clock = false, set_clock(clock_hz); });
        add_choice(_board / "clock_source", "clock_source", model.clock_sources,
                   _args.get("clock_source", "internal"));
        add_choice(_board / "time_source", "time_source", model.time_sources, model.time_sources[0]);
        node<time_spec_t>(_board / "time/cmd");
        node<time_spec_t>(_board / "time/now")
            .set_publisher([this] { return link.check<io_error>(), time_at(air::now_s()); })
            .add_coerced_subscriber([this](const time_spec_t& time) { set_time(time); });
        node<time_spec_t>(_board / "time/pps")
            .set_publisher([this] {
                const double pulse_s = air::number("pps", 1) ? last_pulse_s() : _epoch_s;
                time_at(air::now_s());
                return time_spec_t(std::round(time_at(pulse_s).get_real_secs() * 100) / 100);
            })
            .add_coerced_subscriber([this](const time_spec_t& time) {
                std::lock_guard<std::mutex> lock(_time_lock);
                if (air::number("pps", 1))
                    _next = time + time_spec_t(air::number("pps_error_s")), _pulse_s = last_pulse_s() + 1;
            });
        add_lock(_board / "sensors/ref_locked", air::number("ref_locked", 1));
        _tree->create<sensor_value_t>(_board / "sensors/temp_fpga").set({"temp", 48.25, "C"});
        if (air::text("gps").empty() and model.type != "e3xx")
            return;
        add_lock(_board / "sensors/gps_locked", air::number("gps"));
        _tree->create<sensor_value_t>(_board / "sensors/gps_time").set_publisher([] {
            if (not air::number("gps"))
                throw runtime_error("gps_time would wait for ever without a fix");
            air::sleep_s(last_pulse_s() + 1.01 - air::now_s());
            return sensor_value_t("time", int(air::utc_s() + air::number("gps_ahead_s")), "s");
        });
    }

    void add_range(const fs_path& path, const meta_range_t& range, const std::string& event, double error = 0)
    {
        _tree->create<meta_range_t>(path / "range").set(range);
        node<double>(path / "value")
            .set_coercer([=](double value) { return range.clip(value, true) + error; })
            .set(range.start())
            .add_coerced_subscriber([=](double value) { air::log(event, value); });
    }

    void add_chains(const std::string& way)
    {
        const bool receives = way == "rx";
        const usrp::subdev_spec_t sides(model.sides);
        node<usrp::subdev_spec_t>(_board / (way + "_subdev_spec"))
            .set(sides)
            .add_coerced_subscriber([this, way](const usrp::subdev_spec_t& wanted) {
                for (const auto& side : wanted)
                    if (not _tree->exists(front_end(way, side)))
                        throw key_error("invalid subdev spec " + wanted.to_string());
            });
        for (size_t index = 0; index < sides.size(); index++) {
            const fs_path dsp = _board / (way + "_dsps") / index, front = front_end(way, sides[index]);
            _tree->create<meta_range_t>(dsp / "rate/range").set({220e3, 200e6});
            node<double>(dsp / "rate/value")
                .set_publisher([this] { return _rate_hz; })
                .set_coercer([this](double rate_hz) { return set_rate(rate_hz); });
            _tree->create<meta_range_t>(dsp / "freq/range").set({0.0, 0.0});
            node<double>(dsp / "freq/value").set_coercer([](double) { return 0.0; }).set(0);
            if (const fs_path gains = _board / (way + "_codecs") / sides[index].db_name / "gains";
                not _tree->exists(gains))
                _tree->create<int>(gains);
            _tree->create<std::string>(front / "name").set("FE-" + way);
            add_range(front / "freq", {model.has_ad9361 ? 70e6 : 10e6, 6e9}, way + "_lo_hz", 1.7);
            const double fixed_hz = air::number("bandwidth_hz", 40e6);
            add_range(front / "bandwidth", model.has_ad9361 ? meta_range_t(200e3, 56e6) : meta_range_t(fixed_hz, fixed_hz),
                      way + "_bandwidth_hz");
            add_range(front / "gains/PGA", receives ? model.rx_gain_db : model.tx_gain_db, way + "_gain_db");
            add_choice(front / "antenna", way + "_antenna", receives ? model.ports : Names{"TX/RX"},
                       receives ? model.ports[0] : "TX/RX");
            add_lock(front / "sensors/lo_locked", air::number("lo_locked", 1));
            if (receives and model.has_ad9361)
                for (const std::string name : {"gain/agc", "dc_offset", "iq_balance"})
                    node<bool>(front / name / "enable").set(true).add_coerced_subscriber([=](bool on) {
                        air::log(name, std::to_string(index) + ":" + std::to_string(on));
                    });
        }
    }

    struct Claim {
        const int file = open(air::text("log").c_str(), O_CREAT | O_RDONLY | O_CLOEXEC, 0644);
        ~Claim() { close(file); }
    } _claim;
    const fs_path _board = "/mboards/0";
    const device_addr_t _args;
    double _clock_hz, _rate_hz = 1e6, _epoch_s = air::now_s();
    bool _auto_clock;
    std::mutex _time_lock;
    time_spec_t _epoch{3.0}, _next;
    std::optional<double> _pulse_s;
};

class Receiver : public rx_streamer {
public:
    Receiver(std::shared_ptr<Radio> radio, const std::vector<size_t>& channels)
        : _radio(radio), _numbers(channels)
    {
        for (size_t number : channels)
            _channels.emplace_back(number, radio->true_rate_hz(), radio->get("rx", number, "freq/value"), PACKET);
    }

    size_t get_num_channels() const override { return _channels.size(); }
    size_t get_max_num_samps() const override { return PACKET; }
#if UHD_VERSION >= 4090000
    void post_input_action(const std::shared_ptr<rfnoc::action_info>&, const size_t) override {}
#endif

    void issue_stream_cmd(const stream_cmd_t& command) override
    {
        _radio->link.check<io_error>();
        const bool starts = command.stream_mode != stream_cmd_t::STREAM_MODE_STOP_CONTINUOUS;
        if (starts and command.stream_now and _channels.size() > 1)
            throw runtime_error("Invalid recv stream command - stream now on multiple channels");
        const double arrives_s = air::now_s() + air::number("command_s");
        const double margin_s =
            command.stream_now ? 0 : (command.time_spec - _radio->time_at(arrives_s)).get_real_secs();
        std::lock_guard<std::mutex> lock(_lock);
        if (command.stream_mode == stream_cmd_t::STREAM_MODE_NUM_SAMPS_AND_DONE)
            return queue_burst(command, arrives_s, margin_s);
        _flow.reset();
        _bursts.clear();
        _is_late = starts and margin_s < 0;
        if (starts)
            air::log(_is_late ? "late_s" : "margin_s", margin_s);
        if (not starts or _is_late)
            return;
        _first = command.stream_now ? _radio->time_at(arrives_s) : command.time_spec;
        // UHD starts a stream again 50 ms after it overflowed.
        _flow = std::make_shared<air::Inflow>(
            arrives_s + margin_s, _radio->true_rate_hz(), PACKET, _radio->buffer_s(_channels.size()), 0.05,
            _channels.size());
    }

    size_t recv(const buffs_type& buffers, const size_t wanted, rx_metadata_t& facts, const double timeout_s,
                const bool one_packet) override
    {
        facts.reset();
        const auto flow = stream(facts, timeout_s);
        if (not flow)
            return facts.error_code ? 0 : recv_burst(buffers, wanted, facts, timeout_s, one_packet);
        const auto gains_db = gains();
        size_t done = 0;
        // An error that follows some samples is kept for the next call.
        while (done < wanted and not(done and one_packet)) {
            if (done and flow->stream_s() >= _radio->link.ends_s)
                break;
            if (not _radio->link.carries<io_error>(flow->stream_s())) {
                air::sleep_s(timeout_s);
                break;
            }
            if ((_overflowed = _overflowed or flow->overflowed()))
                break;
            const size_t count = flow->wait(wanted - done, timeout_s);
            if (not count)
                break;
            if (not done)
                facts.time_spec = _first + time_spec_t::from_ticks(flow->position, _radio->stated_rate_hz());
            fill(buffers, done, count, flow->position, flow->position - flow->run_start, gains_db);
            flow->position += count, done += count;
        }
        facts.has_time_spec = done;
        if (not done)
            facts.error_code = std::exchange(_overflowed, false) ? rx_metadata_t::ERROR_CODE_OVERFLOW
                                                                 : rx_metadata_t::ERROR_CODE_TIMEOUT;
        return done;
    }

private:
    // One NUM_SAMPS_AND_DONE. `first` counts samples from the first such command's time.
    struct Burst {
        int64_t first, count, overflows_at, hole_at, done;
        double ready_s;
        bool is_late;
    };

    std::vector<double> gains()
    {
        std::vector<double> gains_db;
        for (size_t number : _numbers)
            gains_db.push_back(_radio->get("rx", number, "gains/PGA/value"));
        return gains_db;
    }

    // The filters start empty, so what they give within `settling` samples of a start is spoilt.
    void fill(const buffs_type& buffers, size_t at, size_t count, int64_t position, int64_t since_start,
              const std::vector<double>& gains_db)
    {
        for (size_t i = 0; i < _channels.size(); i++) {
            air::Sample* out = static_cast<air::Sample*>(buffers[i]) + at;
            _channels[i].fill(out, position, count, gains_db[i]);
            std::fill_n(out, std::clamp<int64_t>(_settling - since_start, 0, count), air::Sample(0.3f, 0));
        }
    }

    // Commands wait in the radio in their order. One whose time has passed gives an error and no samples.
    void queue_burst(const stream_cmd_t& command, double arrives_s, double margin_s)
    {
        const int number = _commands++;
        if (not number)
            _first = command.time_spec;
        const int64_t count = command.num_samps, first = (command.time_spec - _first).to_ticks(_radio->stated_rate_hz());
        const double rate_hz = _radio->true_rate_hz();
        const double carried_hz = std::min(rate_hz, air::number("link_hz", INFINITY) / _channels.size());
        const bool is_late = margin_s < 0 or air::names("late_bursts", number);
        const int64_t overflows_at =
            air::names("short_bursts", number) ? count / 2 : air::until_link_overflows(rate_hz, _channels.size());
        const int64_t hole_at = air::names("holed_bursts", number) ? PACKET : -1;
        const double ready_s = arrives_s + margin_s + count / carried_hz + 0.45 * air::names("slow_bursts", number);
        _bursts.push_back({first, count, overflows_at, hole_at, 0, ready_s, is_late});
        const bool is_whole = not is_late and overflows_at >= count and hole_at < 0;
        const time_spec_t time = _first + time_spec_t::from_ticks(first, _radio->stated_rate_hz());
        air::log(is_whole ? "burst_ns" : "spoilt_burst_ns",
                 time.get_full_secs() * 1000000000LL + std::llround(time.get_frac_secs() * 1e9));
        air::log("burst_utc_s", air::utc_s() + arrives_s + margin_s - air::now_s());
    }

    // As in UHD, a call ends with its burst, and an overflow ends a burst for good. A packet that the link
    // dropped is reported as an overflow too, but the rest of its burst follows.
    size_t recv_burst(const buffs_type& buffers, size_t wanted, rx_metadata_t& facts, double timeout_s, bool one_packet)
    {
        const auto gains_db = gains();
        std::unique_lock<std::mutex> lock(_lock);
        facts.error_code = rx_metadata_t::ERROR_CODE_TIMEOUT;
        if (_bursts.empty())
            return 0;
        Burst& burst = _bursts.front();
        if (not _radio->link.carries<io_error>(burst.first / _radio->true_rate_hz())) {
            lock.unlock();
            air::sleep_s(timeout_s);
            return 0;
        }
        if (burst.is_late or burst.done >= burst.overflows_at) {
            facts.error_code = burst.is_late ? rx_metadata_t::ERROR_CODE_LATE_COMMAND : rx_metadata_t::ERROR_CODE_OVERFLOW;
            _bursts.pop_front();
            return 0;
        }
        if (burst.done == burst.hole_at) {
            facts.error_code = rx_metadata_t::ERROR_CODE_OVERFLOW, facts.out_of_sequence = true;
            if ((burst.done += PACKET) >= burst.count)
                _bursts.pop_front();
            return 0;
        }
        const int64_t end = std::min({burst.count, burst.overflows_at, burst.done < burst.hole_at ? burst.hole_at : burst.count});
        facts.error_code = rx_metadata_t::ERROR_CODE_NONE, facts.has_time_spec = true;
        facts.time_spec = _first + time_spec_t::from_ticks(burst.first + burst.done, _radio->stated_rate_hz());
        size_t done = 0;
        while (done < wanted and burst.done < end and not(done and one_packet)) {
            const size_t count = std::min<int64_t>({int64_t(wanted - done), end - burst.done, PACKET});
            fill(buffers, done, count, burst.first + burst.done, burst.done, gains_db);
            burst.done += count, done += count;
        }
        if ((facts.end_of_burst = burst.done == burst.count))
            _bursts.pop_front();
        return done;
    }

    // The running stream. Without one, `facts` says why, unless a burst is ready.
    std::shared_ptr<air::Inflow> stream(rx_metadata_t& facts, double timeout_s)
    {
        for (const double until_s = air::now_s() + timeout_s;; air::sleep_s(0.002)) {
            std::lock_guard<std::mutex> lock(_lock);
            if (_flow or (not _bursts.empty() and air::now_s() >= _bursts.front().ready_s))
                return _flow;
            if (_is_late or air::now_s() >= until_s) {
                facts.error_code = std::exchange(_is_late, false) ? rx_metadata_t::ERROR_CODE_LATE_COMMAND
                                                                  : rx_metadata_t::ERROR_CODE_TIMEOUT;
                return nullptr;
            }
        }
    }

    const std::shared_ptr<Radio> _radio;
    const std::vector<size_t> _numbers;
    std::vector<air::Channel> _channels;
    std::mutex _lock;
    std::shared_ptr<air::Inflow> _flow;
    std::deque<Burst> _bursts;
    int _commands = 0;
    const int64_t _settling = air::number("settling");
    time_spec_t _first;
    bool _is_late = false, _overflowed = false;
};

class Transmitter : public tx_streamer {
public:
    explicit Transmitter(std::shared_ptr<Radio> radio)
        : _radio(radio), _flow(radio->true_rate_hz(), radio->get("tx", 0, "freq/value"))
    {
    }

    size_t get_num_channels() const override { return 1; }
    size_t get_max_num_samps() const override { return PACKET; }
    bool recv_async_msg(async_metadata_t& message, double timeout_s) override
    {
        return _radio->recv_async_msg(message, timeout_s);
    }
#if UHD_VERSION >= 4090000
    void post_output_action(const std::shared_ptr<rfnoc::action_info>&, const size_t) override {}
#endif

    size_t send(const buffs_type& buffers, const size_t count, const tx_metadata_t& facts,
                const double timeout_s) override
    {
        if (facts.end_of_burst) {
            _radio->link.check<io_error>();
            _flow.end();
        }
        if (not count)
            return 0;
        if (not _radio->link.carries<io_error>(_flow.stream_s())) {
            air::sleep_s(timeout_s);
            return 0;
        }
        _radio->underflows += _flow.take(static_cast<const air::Sample*>(buffers[0]), count);
        return count;
    }

private:
    const std::shared_ptr<Radio> _radio;
    air::Outflow _flow;
};

rx_streamer::sptr Radio::get_rx_stream(const stream_args_t& args)
{
    if (not air::number("streams", 1) or args.cpu_format != "fc32")
        throw runtime_error("Failed to create a transport");
    choose_clock(args.channels.size());
    if (model.has_ad9361 and _clock_hz * args.channels.size() > 61.44e6)
        throw value_error("current master clock rate exceeds maximum possible master clock rate");
    if (air::number("clock_jump_s"))
        jump_clock();
    air::log("master_clock_hz", _clock_hz);
    return std::make_shared<Receiver>(shared_from_this(), args.channels);
}

tx_streamer::sptr Radio::get_tx_stream(const stream_args_t&)
{
    if (not air::number("streams", 1))
        throw runtime_error("Failed to create a transport");
    return std::make_shared<Transmitter>(shared_from_this());
}

device_addrs_t find_radio(const device_addr_t& hint)
{
    const auto model = MODELS.find(air::text("model"));
    if (model == MODELS.end())
        return {};
    const std::string type = model->second.type, serial = air::text("serial", "30D1A5B");
    if (hint.get("type", type) != type or hint.get("serial", serial) != serial)
        return {};
    if (hint.has_key("addr") and (type == "b200" or hint["addr"] != "127.0.0.2"))
        return {};
    return {device_addr_t("type=" + type + ",serial=" + serial + ",product=" + model->second.name)};
}

} // namespace

UHD_STATIC_BLOCK(register_virtual_usrp)
{
    device::register_device(
        &find_radio, [](const device_addr_t& args) { return std::make_shared<Radio>(args); }, device::USRP);
}
