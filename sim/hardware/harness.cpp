// Source, sink and recorder for the Verilated design; driver.py is its twin in Python.
//
// Usage: harness SAMPLES PATIENCE, in a folder with the weights and the stimulus that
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
#include "design.h"  // What depends on the shape: the names in capitals.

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

int64_t next_number(File* numbers) {
  int64_t number = 0;
  if (numbers) numbers->read(&number, sizeof number);
  return number;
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

#ifdef GATES
#include "gates.h"  // It starts a chip's netlist, and counts what its nets do.
#else
struct Gates {
  explicit Gates(VerilatedContext&) {}
  void start(Top&) {}
  void count(Top&) {}
  bool finish() { return false; }
};
#endif

struct Recorder {
  Gates& gates;
#define DECLARE(name, strobe, edge, payload, size) Channel name{#name, edge};
  CHANNELS(DECLARE)
  int64_t counters[LAYERS][3] = {};

  void sample(Top& top, int64_t cycle, bool result_taken) {
    gates.count(top);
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
  int64_t samples, timeout;
  File spikes{"spikes", "rb"}, lengths{"lengths", "rb"};
  uint8_t word[(STEP_BITS + 63) / 64 * 8] = {};

  bool again = false;  // The step is the same as the one before, and the design is told so.

  void read_step(bool goes_on) {
    uint8_t before[sizeof word];
    std::memcpy(before, word, sizeof word);
    spikes.read(word, sizeof word);
    again = TAKES_REPEATS && goes_on && !std::memcmp(before, word, sizeof word);
  }

  // The payload is wrong wherever it is to be ignored, to show that it is.
  void offer(bool offering, bool last) {
    uint8_t bytes[sizeof word] = {};
    const bool counts = offering && !again;
    for (int n = 0; n < (STEP_BITS + 7) / 8; ++n) bytes[n] = counts ? word[n] : ~word[n];
    if (STEP_BITS % 8) bytes[STEP_BITS / 8] &= (1 << STEP_BITS % 8) - 1;
    std::memcpy(static_cast<void*>(&top.STEP), bytes, sizeof top.STEP);
    top.input_last = last == offering;
    top.input_done = offering;
#if TAKES_REPEATS
    top.input_again = again == offering;
#endif
  }

  // Sends the samples and takes their results. Returns the first and last cycles of their latency.
  std::pair<int64_t, int64_t> stream(File* gaps, File* waits, Recorder* recorder) {
    int64_t unsent = samples, steps_left = next_number(&lengths);
    read_step(false);
    int64_t gap = next_number(gaps), wait = next_number(waits);
    int64_t sent = 0, answered = 0, cycle = 0, progress = 0, first_fetch = 0;
    bool changed = true;
    for (; answered < samples; ++cycle) {
      const bool offering = unsent && gap == 0;
      if (changed) offer(offering, steps_left == 1);
      top.result_data_fetched = wait == 0;
      top.clk = 0;
      top.eval();
      if (recorder) recorder->sample(top, cycle, top.result_done && wait == 0);
      const bool fetched = offering && top.input_data_fetched;
      changed = fetched || gap == 1;
      if (fetched) {
        if (sent++ == 0 && !FETCHES_LATE) first_fetch = cycle;  // Else it is the offer.
        progress = cycle;
        const bool goes_on = --steps_left;
        if (!goes_on && --unsent) steps_left = next_number(&lengths);
        if (unsent) {
          read_step(goes_on);
          gap = next_number(gaps);
        }
      } else if (gap) {
        --gap;
      }
      if (top.result_done && wait == 0) {
        progress = cycle;
        answered += ENDS_SAMPLE;
        if (answered < samples) wait = next_number(waits);
      } else if (top.result_done) {
        --wait;
      }
      if (cycle - progress > timeout)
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
  if (argc != 3) fail("usage: harness SAMPLES PATIENCE");
  const int64_t samples = std::atoll(argv[1]), timeout = std::atoll(argv[2]);
  VerilatedContext context;
  context.threads(1);
  Gates gates{context};
  Top top{&context};
  top.eval();  // Reads the weights.
  gates.start(top);

  File gaps{"gaps", "rb"}, waits{"waits", "rb"};
  Recorder recorder{gates};
  const auto started = std::chrono::steady_clock::now();
  const int64_t end = Pass{top, samples, timeout}.stream(&gaps, &waits, &recorder).second;
  const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - started;
  File{"counters", "wb"}.write(recorder.counters, sizeof recorder.counters);
  std::printf("%lld %.9f\n", static_cast<long long>(end + 1), elapsed.count());
  if (gates.finish()) return 0;

  Pass alone{top, 1, timeout};
  File latencies{"latency", "wb"};
  for (int64_t sample = 0; sample < samples; ++sample) {
    const auto [first_fetch, result] = alone.stream(nullptr, nullptr, nullptr);
    const int64_t latency = result - first_fetch;
    latencies.write(&latency, sizeof latency);
  }
  top.final();
}
