// A single-port memory. To use SRAM macros, replace this module and keep to its contract:
//   - at a rising edge with enable and write high, it stores write_data at address;
//   - at a rising edge with enable high and write low, read_data takes the word at address;
//   - read_data is used only in the cycle after a read, so a macro need not hold it.
// A read and a write never coincide, so no tool has to add bypass logic.
module spikeloom_sram #(
  parameter WIDTH = 8,
  parameter DEPTH = 2,
  parameter ADDRESS_BITS = 1,
  parameter PRELOAD = 0,
  parameter FILE = ""
) (
  input  wire                    clk,
  input  wire                    enable,
  input  wire                    write,
  input  wire [ADDRESS_BITS-1:0] address,
  input  wire [WIDTH-1:0]        write_data,
  output reg  [WIDTH-1:0]        read_data
);
  reg [WIDTH-1:0] words [0:DEPTH-1];

  generate
    if (PRELOAD != 0) begin : preload
      initial $readmemh(FILE, words);
    end
  endgenerate

  always @(posedge clk)
    if (enable) begin
      if (write) words[address] <= write_data;
      else read_data <= words[address];
    end
endmodule
