// The part of harness.cpp that is for a chip's netlist. It loads the weights, and then counts how
// often each net changes and for how many cycles it is high.
//
// load.bin has a record for each word: its address in 8 bytes, and its bits in 16.
// counts.bin gets two int64 for each net: its changes, and its cycles.

class Gates {
 public:
  // A chip's flip-flops and memories power up with any values.
  explicit Gates(VerilatedContext& context) {
    context.randReset(2);
    context.randSeed(1);
  }

  void start(Top& top) {
    top.input_done = top.load_valid = top.result_data_fetched = 0;
    top.rst = 1;
    tick(top, SETTLING_CYCLES);
    top.rst = 0;
    File load{"load", "rb"};
    top.load_valid = top.load_write = 1;
    for (int64_t word = 0; word < LOADED_WORDS; ++word) {
      uint8_t data[16];
      top.load_address = next_number(&load);
      load.read(data, sizeof data);
      std::memcpy(static_cast<void*>(&top.load_data), data, sizeof top.load_data);
      tick(top, 1);
    }
    top.load_valid = 0;
    tick(top, SETTLING_CYCLES);
    look(top);
    for (int word = 0; word < WORDS; ++word) before_[word] = top.nets[word];
  }

  // Once a cycle, just before the clock rises. The work goes with the changes, not with the nets.
  void count(Top& top) {
    look(top);
    for (int word = 0; word < WORDS; ++word) {
      const uint32_t now = top.nets[word];
      for (uint32_t changed = now ^ before_[word]; changed; changed &= changed - 1) {
        const int bit = std::countr_zero(changed);
        Net& net = nets_[32 * word + bit];
        ++net.changes;
        net.high += now >> bit & 1 ? -cycle_ : cycle_;  // A pulse's end, less its start.
      }
      before_[word] = now;
    }
    ++cycle_;
  }

  bool finish() {
    for (size_t net = 0; net < nets_.size(); ++net)
      if (before_[net / 32] >> net % 32 & 1) nets_[net].high += cycle_;
    File{"counts", "wb"}.write(nets_.data(), nets_.size() * sizeof(Net));
    return true;
  }

 private:
  struct Net {
    int64_t changes = 0, high = 0;
  };

  static void tick(Top& top, int cycles) {
    for (int edge = 0; edge < 2 * cycles; ++edge) {
      top.clk = edge % 2;
      top.eval();
    }
  }

  // `nets` is gathered only on request, which keeps the loading quick.
  static void look(Top& top) {
    top.look = !top.look;
    top.eval();
  }

  std::vector<Net> nets_ = std::vector<Net>(32 * WORDS);
  std::vector<uint32_t> before_ = std::vector<uint32_t>(WORDS);
  int64_t cycle_ = 0;
};
