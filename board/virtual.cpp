// A virtual board: bytes from standard input go into the link's RX pin, bit by bit, and what its
// TX pin sends goes to standard output. The clock stops while there is nothing to do.

#include <poll.h>
#include <unistd.h>

#include <cstdint>
#include <string>

#include "Vspikeloom_link.h"
#include "design.h"  // DIVISOR, the cycles of one bit.

namespace {

class Board {
 public:
  explicit Board(Vspikeloom_link& link) : link_(link) {
    link_.rx = link_.rst = 1;
    run(4);
    link_.rst = 0;
  }

  void send(uint8_t byte) {
    for (int bits = 0x200 | byte << 1; bits; bits >>= 1) {
      link_.rx = bits & 1;
      run(DIVISOR);
    }
  }

  // Runs for the time of a few bytes. Returns whether the board has gone quiet.
  bool idle() {
    active_ = false;
    run(30 * DIVISOR);
    return !active_;
  }

  bool flush() {
    const bool whole = write(STDOUT_FILENO, heard_.data(), heard_.size()) == ssize_t(heard_.size());
    heard_.clear();
    return whole;
  }

 private:
  void run(int cycles) {
    while (cycles--) {
      link_.clk = 0;
      link_.eval();
      link_.clk = 1;
      link_.eval();
      listen();
      active_ |= link_.working || age_ >= 0;
    }
  }

  void listen() {
    if (age_ < 0 && link_.tx) return;
    if (++age_ % DIVISOR != DIVISOR / 2) return;
    frame_ = frame_ >> 1 | link_.tx << 9;
    if (age_ / DIVISOR == 9) {
      if (link_.tx) heard_.push_back(char(frame_ >> 1));
      age_ = -1;
    }
  }

  Vspikeloom_link& link_;
  std::string heard_;
  int age_ = -1;  // Cycles since the start bit on TX began.
  int frame_ = 0;
  bool active_ = false;
};

}  // namespace

int main() {
  VerilatedContext context;
  context.threads(1);
  Vspikeloom_link link{&context};
  Board board{link};
  for (bool quiet = true;; quiet = board.idle()) {
    if (!board.flush()) return 1;
    pollfd input{STDIN_FILENO, POLLIN, 0};
    if (poll(&input, 1, quiet ? -1 : 0) <= 0) continue;
    uint8_t bytes[4096];
    const ssize_t count = read(STDIN_FILENO, bytes, sizeof bytes);
    if (count <= 0) return 0;
    for (ssize_t n = 0; n < count; ++n) board.send(bytes[n]);
  }
}
