# Rebuilds the examples. Add FRAGMENT=placement.ld to link with what `derate explore --place` wrote.
CC = riscv64-unknown-elf-gcc
CFLAGS = -march=rv32imc_zicsr -mabi=ilp32 -O2 -g -Wall -Wextra -ffreestanding -nostdlib \
	-ffunction-sections -fdata-sections -fdebug-prefix-map=$(CURDIR)=.
LDFLAGS = -Wl,--gc-sections,--no-warn-rwx-segments,-n $(FRAGMENT:%=-T %)
ECU = start.S trap.S scheduler.c ecu.c

all: quicksort.elf matrix.elf crc.elf filter.elf control.elf ecu-plain.elf ecu-hardened.elf

%.elf: %.c start.S board.h link.ld $(FRAGMENT)
	$(CC) $(CFLAGS) $(LDFLAGS) -T link.ld start.S $< -o $@
	chmod -x $@

ecu-hardened.elf: CFLAGS += -DHARDENED=1
ecu-plain.elf ecu-hardened.elf: $(ECU) scheduler.h ecu.ld $(FRAGMENT)
	$(CC) $(CFLAGS) $(LDFLAGS) -T ecu.ld $(ECU) -o $@
	chmod -x $@
