// What the virtual USRP and the virtual SoapySDR radios share: the scene, the air, and a stream in real time.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <complex>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <fstream>
#include <map>
#include <random>
#include <sstream>
#include <string>
#include <thread>
#include <utility>
#include <vector>

namespace air {

using Sample = std::complex<float>;
constexpr double TURN = 2 * M_PI;

// VIRTUAL_RADIO holds "key=value,...". The keys are described in __init__.py.
inline std::string text(const std::string& key, const std::string& otherwise = "")
{
    const char* scene = std::getenv("VIRTUAL_RADIO");
    std::stringstream pairs(scene ? scene : "");
    for (std::string pair; std::getline(pairs, pair, ',');)
        if (pair.rfind(key + "=", 0) == 0)
            return pair.substr(key.size() + 1);
    return otherwise;
}

inline double number(const std::string& key, double otherwise = 0)
{
    return text(key).empty() ? otherwise : std::stod(text(key));
}

template <typename Clock> double seconds()
{
    return std::chrono::duration<double>(Clock::now().time_since_epoch()).count();
}
inline double now_s() { return seconds<std::chrono::steady_clock>(); }
inline double utc_s() { return seconds<std::chrono::system_clock>(); }
inline void sleep_s(double span_s) { std::this_thread::sleep_for(std::chrono::duration<double>(span_s)); }

// One line of the radio's own account, which the tests hold ours against.
template <typename Value> void log(const std::string& event, const Value& value)
{
    std::stringstream line;
    line.precision(17);
    line << event << " " << value << "\n";
    if (FILE* file = std::fopen(text("log").c_str(), "a")) {
        std::fputs(line.str().c_str(), file);
        std::fclose(file);
    }
}

// Whether a list of the scene, "3;7", names this number.
inline bool names(const std::string& key, int number)
{
    return (";" + text(key) + ";").find(";" + std::to_string(number) + ";") != std::string::npos;
}

// How many samples pass before the radio's own FIFO is full, where they come faster than the link takes them.
inline int64_t until_link_overflows(double rate_hz, size_t channels)
{
    const double share = number("link_hz", INFINITY) / channels / rate_hz;
    return share < 1 ? int64_t(number("fifo", 8192) / (1 - share)) : INT64_MAX / 2;
}

// The cable to the host. Once it has died, every command fails.
struct Link {
    std::atomic<bool> dead{false};

    // Whether samples still pass, `stream_s` into a stream. `Error` is what this driver throws.
    template <typename Error> bool carries(double stream_s)
    {
        if (stream_s < ends_s and not dead)
            return true;
        if (ending == "stall")
            return false;
        dead = true;
        if (ending == "abort")
            std::abort();
        if (ending == "segfault")
            std::raise(SIGSEGV);
        while (ending == "hang")
            sleep_s(1);
        if (ending == "throw")
            check<Error>();
        return false;
    }

    template <typename Error> void check() const
    {
        if (dead)
            throw Error("the link to the radio is down");
    }

    const double ends_s = number("ends_s", INFINITY);
    const std::string ending = text("ending", "silence");
};

// One channel's tone or sequence, DC and noise. Their phases follow the true sample count, across any loss.
class Channel {
public:
    Channel(size_t index, double rate_hz, double lo_hz, size_t packet)
        : _cycles((number("frequency_hz", 2.5e9) + number("offset_hz", 1500) - lo_hz) / rate_hz),
          _ripple_cycles(number("ripple_hz") / rate_hz), _level_dbfs(number("level_dbfs", -20) - 6.0 * index), _random(index + 1)
    {
        for (size_t i = 0; i < packet; i++)
            _wave.emplace_back(std::polar(1.0, TURN * _cycles * i));
        std::ifstream file(text("heard"), std::ios::binary);
        for (Sample sample; file.read(reinterpret_cast<char*>(&sample), sizeof sample);)
            _period.push_back(sample);
        const double bands = _period.empty() ? rate_hz / 32e3 : 1;
        const float dc = number("dc", _period.empty() ? 0.01 : 0);
        std::normal_distribution<float> normal(0, std::sqrt(std::pow(10, number("noise_dbfs", -60) / 10) * bands / 2));
        for (size_t i = 0; i < packet + (1 << 18); i++)
            _noise.emplace_back(dc + normal(_random), normal(_random));
    }

    void fill(Sample* out, int64_t position, size_t count, double gain_db)
    {
        const double amplitude = std::pow(10, (_level_dbfs + gain_db - 30) / 20);
        const Sample phasor(std::polar(amplitude, TURN * std::fmod(_cycles * position, 1.0)));
        const Sample* noise = &_noise[_random() % (_noise.size() - count)];
        for (size_t i = 0; _period.empty() and i < count; i++)
            out[i] = phasor * _wave[i] + noise[i];
        for (size_t i = 0, chip = position % std::max<size_t>(_period.size(), 1); _period.size() and i < count; i++) {
            out[i] = phasor * _wave[i] * _period[chip] + noise[i];
            chip = chip + 1 == _period.size() ? 0 : chip + 1;
        }
        for (size_t i = 0; _ripple_cycles and i < count; i++)
            out[i] *= 1 + 0.1 * std::sin(TURN * _ripple_cycles * (position + i));
        if (amplitude > 0.5)
            for (float* part = reinterpret_cast<float*>(out); part < reinterpret_cast<float*>(out + count); part++)
                *part = std::clamp(*part, -1.0f, 127 / 128.0f);
    }

private:
    const double _cycles, _ripple_cycles, _level_dbfs;
    std::mt19937 _random;
    std::vector<Sample> _wave, _noise, _period;
};

// Samples that come due in real time, in packets, through a buffer that can overflow.
class Inflow {
public:
    Inflow(double start_s, double rate_hz, int64_t packet, double buffer_s, double restart_s, size_t channels = 1)
        : _start_s(start_s), _rate_hz(rate_hz), _packet(packet), _restart_s(restart_s),
          _room(number("buffer_s", buffer_s) * rate_hz), _longest_run(until_link_overflows(rate_hz, channels))
    {
        std::stringstream script(text("overflows"));  // "at_s:samples;..."
        for (std::string entry; std::getline(script, entry, ';');)
            _script.emplace_back(std::stod(entry) * rate_hz, std::stoll(entry.substr(entry.find(':') + 1)));
        log("start_utc_s", utc_s() + start_s - now_s());
    }

    // Skips what was lost, once all that was buffered before it has been handed over.
    bool overflowed()
    {
        int64_t lost = 0;
        if (_full_at < 0 and due() - position > _room)
            _full_at = position + _room;
        if (_full_at >= 0 and position >= _full_at) {
            lost = due() + int64_t(_restart_s * _rate_hz) - position;
            _full_at = -1;
        } else if (not _script.empty() and position >= _script.front().first) {
            lost = _script.front().second;
            _script.pop_front();
        } else if (position - run_start >= _longest_run) {
            lost = _restart_s * _rate_hz;
        }
        if (lost) {
            log("lost", lost);
            position += lost;
            run_start = _packet_end = position;
        }
        return lost;
    }

    // Waits for a packet, and says how many of its samples to take. None after the time-out.
    size_t wait(size_t wanted, double timeout_s)
    {
        const int64_t end = position < _packet_end ? _packet_end : position + _packet;
        const double wait_s = _start_s + end / _rate_hz - now_s();
        sleep_s(std::min(wait_s, timeout_s));
        if (wait_s > timeout_s)
            return 0;
        _packet_end = end;
        return std::min<int64_t>(wanted, end - position);
    }

    double stream_s() const { return position / _rate_hz; }

    int64_t position = 0, run_start = 0;

private:
    int64_t due() const { return (now_s() - _start_s) * _rate_hz; }

    const double _start_s, _rate_hz;
    const int64_t _packet;
    const double _restart_s;
    const int64_t _room, _longest_run;
    int64_t _full_at = -1, _packet_end = 0;
    std::deque<std::pair<int64_t, int64_t>> _script;
};

// A transmitter's buffer, which drains in real time. It logs the tone that it is given, and keeps the first samples.
class Outflow {
public:
    Outflow(double rate_hz, double lo_hz) : _rate_hz(rate_hz), _lo_hz(lo_hz) {}

    // Returns whether the buffer had run dry before these samples.
    bool take(const Sample* samples, size_t count)
    {
        if (stream_s() >= _pause_at_s) {
            sleep_s(_buffer_s + 0.3);
            _pause_at_s = INFINITY;
        }
        const bool is_starved = _link_hz < _rate_hz;
        if (is_starved)
            sleep_s(count / _link_hz);
        const bool dry = _sent and (is_starved or now_s() > _empty_s);
        if (_sent < KEPT)
            _kept.write(reinterpret_cast<const char*>(samples), count * sizeof(Sample)).flush();
        if (dry)
            log("underflow_s", stream_s());
        // A radio fills its buffer before it starts, or starts again.
        _empty_s = (_sent and not dry ? _empty_s : now_s() + _buffer_s) + count / _rate_hz;
        if (count > 1 and std::abs(std::abs(samples[0]) - _amplitude) > 0.01) {
            std::complex<double> turn = 0;
            for (size_t i = 1; i < count; i++)
                turn += samples[i] * std::conj(samples[i - 1]);
            log("amplitude", _amplitude = std::abs(samples[0]));
            log("tone_hz", _lo_hz + std::arg(turn) / TURN * _rate_hz);
        }
        _sent += count;
        sleep_s(is_starved ? 0 : _empty_s - _buffer_s - now_s());
        return dry;
    }

    void end() const { log("sent", _sent); }
    double stream_s() const { return _sent / _rate_hz; }

private:
    static constexpr int64_t KEPT = 1 << 19;
    const double _rate_hz, _lo_hz, _buffer_s = number("buffer_s", 0.1), _link_hz = number("link_hz", INFINITY);
    std::ofstream _kept{text("log") + ".sent", std::ios::binary};
    double _pause_at_s = number("underflow_s", INFINITY), _empty_s = 0, _amplitude = 0;
    int64_t _sent = 0;
};

} // namespace air
