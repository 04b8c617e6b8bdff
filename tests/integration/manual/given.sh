# Makes the files that the manual takes its reader to have.
mkdir given
cd given
derate init --examples .

derate sdk ../sdk
example=../sdk/share/derate/examples/attach
c++ -std=c++17 $example/platform.cpp -o vp -lsystemc
cp $example/platform.toml soc.toml
cp $example/workload.toml modes.toml
sed 's/^socket.*/protection = "parity"/' soc.toml >next.toml

printf 'time_ns,op,address,size\n100,W,0x20000000,4\n200,R,0x20000000,4\n' >run.csv
printf '100 clk MW4 20000000 00000001\n200 clk MR4 20000000 00000001\n' | gzip >run.tarmac.gz
derate analyze soc.toml modes.toml --trace-out run.gz

samples=$CARGO_MANIFEST_DIR/tests/samples
cp "$samples"/{sram.xml,control.amxmi} .
cp "$samples"/sram.fst run.fst
cp "$samples"/../stored/1/platform.toml ram.toml

arm-none-eabi-gcc -mcpu=cortex-m3 -nostdlib -Wl,-Ttext=0,-Tbss=0x20000000,-n \
    "$samples"/../qemu/readers.S -o sensor.elf
