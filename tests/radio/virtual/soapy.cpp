// A virtual RTL-SDR, HackRF and Pluto, which SoapySDR loads as a module.
#include "air.hpp"

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <memory>

namespace {

using namespace SoapySDR;
using Stages = std::map<std::string, Range>;

struct Model {
    std::string driver, hardware, rx_port, tx_port;
    Range frequency_hz;
    RangeList rates_hz;
    Stages rx_gains, tx_gains;
    size_t transfer;  // samples
    int transfers;    // that it can buffer
    bool has_agc, counts_time, reports_loss;
};

RangeList whole_megasamples()
{
    RangeList rates_hz;
    for (double rate_hz = 1e6; rate_hz <= 20e6; rate_hz += 1e6)
        rates_hz.emplace_back(rate_hz, rate_hz);
    return rates_hz;
}

const std::map<std::string, Model> MODELS = {
    {"rtlsdr", {"RTLSDR", "R820T", "RX", "", {24e6, 1764e6}, {{225001, 300e3}, {900001, 3.2e6}},
                {{"TUNER", {0, 49.6}}}, {}, 131072, 15, true, true, true}},
    {"hackrf", {"HackRF", "HackRF One", "TX/RX", "TX/RX", {0, 7250e6}, whole_megasamples(),
                {{"LNA", {0, 40, 8}}, {"AMP", {0, 14, 14}}, {"VGA", {0, 62, 2}}},
                {{"AMP", {0, 14, 14}}, {"VGA", {0, 47, 1}}}, 131072, 15, false, false, true}},
    {"plutosdr", {"PlutoSDR", "ADALM-PLUTO", "A_BALANCED", "A", {70e6, 6e9}, {{65105, 61.44e6}},
                  {{"PGA", {0, 73}}}, {{"PGA", {0, 89}}}, 32768, 4, true, false, false}},
};

class Radio : public Device {
public:
    explicit Radio(const Kwargs& args) : _model(MODELS.at(air::text("model")))
    {
        air::log("opened", KwargsToString(args));
        _gains_db["AMP"] = 14 * _model.rx_gains.count("AMP");  // as another program may have left it
    }

    std::string getDriverKey() const override { return _model.driver; }
    std::string getHardwareKey() const override { return _model.hardware; }
    Kwargs getHardwareInfo() const override
    {
        if (_model.driver == "RTLSDR")
            return {{"index", "0"}};
        return {{_model.driver == "HackRF" ? "serial" : "hw_serial", air::text("serial", "30D1A5B")}};
    }

    size_t getNumChannels(const int way) const override { return not stages(way).empty(); }
    std::string getAntenna(const int way, const size_t) const override
    {
        return way == SOAPY_SDR_RX ? _model.rx_port : _model.tx_port;
    }
    std::vector<std::string> listAntennas(const int way, const size_t) const override { return {getAntenna(way, 0)}; }

    bool hasGainMode(const int way, const size_t) const override { return _model.has_agc and way == SOAPY_SDR_RX; }
    bool getGainMode(const int, const size_t) const override { return _model.has_agc and _agc; }
    void setGainMode(const int, const size_t, const bool on) override { air::log("gain/agc", _agc = on); }

    std::vector<std::string> listGains(const int way, const size_t) const override
    {
        std::vector<std::string> names;
        for (const auto& stage : stages(way))
            names.push_back(stage.first);
        return names;
    }
    Range getGainRange(const int way, const size_t, const std::string& name) const override
    {
        return stages(way).at(name);
    }
    // It echoes a gain that its stage cannot make, and truncates it, as a HackRF does.
    double getGain(const int, const size_t, const std::string& name) const override
    {
        return _gains_db.count(name) ? _gains_db.at(name) : 0;
    }
    void setGain(const int way, const size_t, const std::string& name, const double gain_db) override
    {
        _link.check<std::runtime_error>();
        _gains_db[name] = gain_db;
        double total_db = 0;
        for (const auto& [stage, range] : stages(way)) {
            const double set_db = getGain(way, 0, stage);
            total_db += range.step() ? std::floor(set_db / range.step()) * range.step() : set_db;
        }
        air::log(way == SOAPY_SDR_RX ? "rx_gain_db" : "tx_gain_db", _true_gain_db = total_db);
    }

    std::vector<std::string> listFrequencies(const int, const size_t) const override { return {"RF"}; }
    RangeList getFrequencyRange(const int, const size_t, const std::string&) const override
    {
        return {_model.frequency_hz};
    }
    double getFrequency(const int, const size_t, const std::string&) const override { return _lo_hz; }
    void setFrequency(const int, const size_t, const std::string&, const double lo_hz, const Kwargs&) override
    {
        if (lo_hz < _model.frequency_hz.minimum() or lo_hz > _model.frequency_hz.maximum())
            throw std::runtime_error("setFrequency failed");
        _lo_hz = std::floor(lo_hz);
    }

    RangeList getSampleRateRange(const int, const size_t) const override { return _model.rates_hz; }
    double getSampleRate(const int, const size_t) const override { return _rate_hz; }
    void setSampleRate(const int, const size_t, const double rate_hz) override { _rate_hz = rate_hz; }
    double getBandwidth(const int, const size_t) const override { return _bandwidth_hz ? _bandwidth_hz : _rate_hz; }
    void setBandwidth(const int, const size_t, const double hz) override { air::log("bandwidth_hz", _bandwidth_hz = hz); }
    RangeList getBandwidthRange(const int, const size_t) const override
    {
        RangeList widths_hz;
        for (double hz : {1.75e6, 2.5e6, 3.5e6, 5e6, 10e6, 20e6, 28e6})
            widths_hz.emplace_back(hz, hz);
        return widths_hz;
    }
    bool hasHardwareTime(const std::string&) const override { return _model.counts_time; }

    Stream* setupStream(const int way, const std::string& format, const std::vector<size_t>&, const Kwargs&) override
    {
        if (not air::number("streams", 1) or format != "CF32")
            throw std::runtime_error("Failed to create a transport");
        _receives = way == SOAPY_SDR_RX;
        return reinterpret_cast<Stream*>(this);
    }
    size_t getStreamMTU(Stream*) const override { return _receives ? _model.transfer : 4096; }

    int activateStream(Stream*, const int, const long long, const size_t) override
    {
        const double rate_hz = _rate_hz * (1 + air::number("rate_error"));
        _channel = std::make_unique<air::Channel>(0, rate_hz, _lo_hz, _model.transfer);
        const double buffer_s = _model.transfers * _model.transfer / rate_hz;
        if (_receives)
            _in = std::make_unique<air::Inflow>(air::now_s(), rate_hz, _model.transfer, buffer_s, 0);
        else
            _out = std::make_unique<air::Outflow>(rate_hz, _lo_hz);
        return 0;
    }

    int deactivateStream(Stream*, const int, const long long) override
    {
        _link.check<std::runtime_error>();
        if (_out)
            _out->end();
        return 0;
    }

    int readStream(Stream*, void* const* buffers, const size_t wanted, int& flags, long long& time_ns,
                   const long timeout_us) override
    {
        if (not _link.carries<std::runtime_error>(_in->stream_s()))
            return air::sleep_s(timeout_us / 1e6), SOAPY_SDR_TIMEOUT;
        if (_in->overflowed() and _model.reports_loss)
            return SOAPY_SDR_OVERFLOW;
        const size_t count = _in->wait(wanted, timeout_us / 1e6);
        _channel->fill(static_cast<air::Sample*>(buffers[0]), _in->position, count, _true_gain_db);
        // A count of the samples that were delivered, which knows nothing of a loss.
        flags = _model.counts_time ? SOAPY_SDR_HAS_TIME : 0;
        time_ns = _delivered * 1e9 / _rate_hz;
        _in->position += count, _delivered += count;
        return count ? int(count) : SOAPY_SDR_TIMEOUT;
    }

    int writeStream(Stream*, const void* const* buffers, const size_t count, int&, const long long,
                    const long timeout_us) override
    {
        if (not _link.carries<std::runtime_error>(_out->stream_s()))
            return air::sleep_s(timeout_us / 1e6), SOAPY_SDR_TIMEOUT;
        if (std::exchange(_ran_dry, false))
            return SOAPY_SDR_UNDERFLOW;
        _ran_dry = _out->take(static_cast<const air::Sample*>(buffers[0]), count) and _model.reports_loss;
        return count;
    }

private:
    const Stages& stages(int way) const { return way == SOAPY_SDR_RX ? _model.rx_gains : _model.tx_gains; }

    const Model& _model;
    air::Link _link;
    std::map<std::string, double> _gains_db;
    std::atomic<double> _true_gain_db{0};
    double _lo_hz = 100e6, _rate_hz = 2e6, _bandwidth_hz = 0;
    bool _agc = true, _receives = true, _ran_dry = false;
    int64_t _delivered = 0;
    std::unique_ptr<air::Channel> _channel;
    std::unique_ptr<air::Inflow> _in;
    std::unique_ptr<air::Outflow> _out;
};

KwargsList find_radio(const Kwargs&) { return {Kwargs{}}; }
Device* make_radio(const Kwargs& args) { return new Radio(args); }

const auto REGISTERED = MODELS.count(air::text("model"))
    ? std::make_unique<Registry>(air::text("model"), &find_radio, &make_radio, SOAPY_SDR_ABI_VERSION)
    : nullptr;

} // namespace
