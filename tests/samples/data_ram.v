// An SRAM with data, byte enables and a second port for writing, under random traffic.
// LATENCY is that of a read. With WRITE_FIRST, a read gets what the second port writes at its edge.
`timescale 1ns / 1ps

module data_ram #(parameter LATENCY = 1, WRITE_FIRST = 0) (
    input clk, cs, we, input [3:0] be, input [4:0] addr, input [31:0] d, output [31:0] q,
    input we2, input [4:0] addr2, input [31:0] d2);
  reg [31:0] cells[0:31];
  reg [31:0] first, second;
  wire [31:0] word = WRITE_FIRST && we2 && addr2 == addr ? d2 : cells[addr];
  integer lane;
  assign q = LATENCY == 0 ? word : LATENCY == 1 ? first : second;
  always @(posedge clk) begin
    second <= first;
    if (cs && !we) first <= word;
    for (lane = 0; lane < 4; lane = lane + 1)
      if (cs && we && be[lane]) cells[addr][8 * lane +: 8] <= d[8 * lane +: 8];
    if (we2) cells[addr2] <= d2;
  end
endmodule

module tb #(parameter LATENCY = 1, WRITE_FIRST = 0, SECOND_PORT = 0);
  reg clk = 0, cs, we, wish2;
  reg [3:0] be;
  reg [4:0] addr, addr2;
  reg [31:0] d, d2;
  wire [31:0] q;
  wire we2 = SECOND_PORT && wish2;
  integer seed = 1;
  data_ram #(LATENCY, WRITE_FIRST) ram(clk, cs, we, be, addr, d, q, we2, addr2, d2);

  always #5 clk = !clk;
  always @(posedge clk) if ($time > 30) begin
    {cs, we, be, addr, wish2, addr2} <= $random(seed);
    {d, d2} <= {$random(seed), $random(seed)};
  end
  initial begin
    $dumpfile("t.dump");
    $dumpvars;
    #20002 $finish(0);
  end
endmodule
