// One word in flip-flops: the offsets and thresholds of a layer that is not folded.
module spikeloom_register #(
  parameter WIDTH = 8,
  parameter PRELOAD = 0,
  parameter FILE = ""
) (
  input  wire             clk,
  input  wire             write,
  input  wire [WIDTH-1:0] write_data,
  output wire [WIDTH-1:0] read_data
);
  (* mem2reg *) reg [WIDTH-1:0] word [0:0];  // An array, as $readmemh fills nothing else.

  generate
    if (PRELOAD != 0) begin : preload
      initial $readmemh(FILE, word);
    end
  endgenerate

  always @(posedge clk)
    if (write) word[0] <= write_data;

  assign read_data = word[0];
endmodule
