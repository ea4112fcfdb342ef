// Source, sink and recorder for the Verilated design; driver.py is its twin in Python.
//
// Usage: harness SAMPLES STEPS PATIENCE, in a folder with the weights and the stimulus that
// recording.py describes. It prints the cycles and seconds of the first pass.

#include <bit>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string>
#include <vector>

#include "Vspikeloom_probe.h"
#include "design.h"  // INPUTS, LAYERS, CHANNELS(X) and READS(X), generated for the shape.

static_assert(std::endian::native == std::endian::little, "the recordings are little-endian");

namespace {

using Top = Vspikeloom_probe;

[[noreturn]] void fail(const std::string& message) {
  std::fprintf(stderr, "%s\n", message.c_str());
  std::exit(1);
}

class File {
 public:
  File(const std::string& name, const char* mode)
      : name_(name + ".bin"), file_(std::fopen(name_.c_str(), mode)) {
    if (!file_) fail("cannot open " + name_);
  }
  File(const File&) = delete;
  ~File() {
    if (std::fclose(file_)) fail("cannot finish " + name_);
  }
  void read(void* data, size_t size) {
    if (std::fread(data, 1, size, file_) != size) fail("cannot read " + name_);
  }
  void write(const void* data, size_t size) {
    if (std::fwrite(data, 1, size, file_) != size) fail("cannot write " + name_);
  }

 private:
  std::string name_;
  std::FILE* file_;
};

int64_t next_delay(File* delays) {
  int64_t delay = 0;
  if (delays) delays->read(&delay, sizeof delay);
  return delay;
}

class Channel {
 public:
  Channel(const char* name, bool edge) : file_(name, "wb"), edge_(edge) {}
  void sample(int64_t cycle, bool high, const void* payload, size_t size) {
    if (high && !(edge_ && was_high_)) {
      const uint64_t padding = 0;
      file_.write(&cycle, sizeof cycle);
      file_.write(payload, size);
      file_.write(&padding, -size % 8);
    }
    was_high_ = high;
  }

 private:
  File file_;
  bool edge_, was_high_ = false;
};

struct Recorder {
#define DECLARE(name, strobe, edge, payload, size) Channel name{#name, edge};
  CHANNELS(DECLARE)
  int64_t counters[LAYERS][3] = {};

  void sample(const Top& top, int64_t cycle, bool result_taken) {
#define SAMPLE(name, strobe, edge, payload, size) name.sample(cycle, strobe, payload, size);
    CHANNELS(SAMPLE)
#define COUNT(layer, reading) counters[layer][0] += std::popcount(uint64_t{reading});
    READS(COUNT)
    for (int layer = 0; layer < LAYERS; ++layer) {
      counters[layer][1] += top.busy >> layer & 1;
      counters[layer][2] += top.blocked >> layer & 1;
    }
  }
};

struct Pass {
  Top& top;
  int64_t samples, steps, patience;
  File spikes{"spikes", "rb"};
  uint8_t word[(INPUTS + 63) / 64 * 8] = {};

  // While nothing is on offer the payload is wrong, to show that it is ignored.
  void offer(bool offering, bool last) {
    uint8_t bytes[sizeof word] = {};
    for (int n = 0; n < (INPUTS + 7) / 8; ++n) bytes[n] = offering ? word[n] : ~word[n];
    if (INPUTS % 8) bytes[INPUTS / 8] &= (1 << INPUTS % 8) - 1;
    std::memcpy(static_cast<void*>(&top.input_spikes), bytes, sizeof top.input_spikes);
    top.input_last = last == offering;
    top.input_done = offering;
  }

  // Sends the samples and takes their results. Returns the cycles of the first fetch and the end.
  std::pair<int64_t, int64_t> stream(File* gaps, File* waits, Recorder* recorder) {
    const int64_t total = samples * steps;
    spikes.read(word, sizeof word);
    int64_t gap = next_delay(gaps), wait = next_delay(waits);
    int64_t sent = 0, answered = 0, cycle = 0, progress = 0, first_fetch = 0;
    bool changed = true;
    for (; answered < samples; ++cycle) {
      const bool offering = sent < total && gap == 0;
      if (changed) offer(offering, (sent + 1) % steps == 0);
      top.result_data_fetched = wait == 0;
      top.clk = 0;
      top.eval();
      if (recorder) recorder->sample(top, cycle, top.result_done && wait == 0);
      const bool fetched = offering && top.input_data_fetched;
      changed = fetched || gap == 1;
      if (fetched) {
        if (sent == 0) first_fetch = cycle;
        progress = cycle;
        if (++sent < total) {
          spikes.read(word, sizeof word);
          gap = next_delay(gaps);
        }
      } else if (gap) {
        --gap;
      }
      if (top.result_done && wait == 0) {
        progress = cycle;
        if (++answered < samples) wait = next_delay(waits);
      } else if (top.result_done) {
        --wait;
      }
      if (cycle - progress > patience)
        fail("the RTL hung after cycle " + std::to_string(progress) + ", with " +
             std::to_string(sent) + " steps taken");
      top.clk = 1;
      top.eval();
    }
    return {first_fetch, cycle - 1};
  }
};

}  // namespace

int main(int argc, char** argv) {
  if (argc != 4) fail("usage: harness SAMPLES STEPS PATIENCE");
  const int64_t samples = std::atoll(argv[1]), steps = std::atoll(argv[2]);
  const int64_t patience = std::atoll(argv[3]);
  VerilatedContext context;
  context.threads(1);
  Top top{&context};
  top.eval();  // Reads the weights.

  File gaps{"gaps", "rb"}, waits{"waits", "rb"};
  Recorder recorder;
  const auto started = std::chrono::steady_clock::now();
  const int64_t end = Pass{top, samples, steps, patience}.stream(&gaps, &waits, &recorder).second;
  const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - started;
  File{"counters", "wb"}.write(recorder.counters, sizeof recorder.counters);
  std::printf("%lld %.9f\n", static_cast<long long>(end + 1), elapsed.count());

  Pass alone{top, 1, steps, patience};
  File latencies{"latency", "wb"};
  for (int64_t sample = 0; sample < samples; ++sample) {
    const auto [first_fetch, result] = alone.stream(nullptr, nullptr, nullptr);
    const int64_t latency = result - first_fetch;
    latencies.write(&latency, sizeof latency);
  }
  top.final();
}
