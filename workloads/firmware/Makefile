# Rebuilds the examples, for RV32IMC and, as NAME-arm.elf, for a Cortex-M3. Add FRAGMENT=placement.ld
# to link with what `derate explore --place` wrote.
CC = riscv64-unknown-elf-gcc
ARM_CC = arm-none-eabi-gcc
RISCV = $(CC) -march=rv32imc_zicsr -mabi=ilp32
ARM = $(ARM_CC) -mcpu=cortex-m3 -mthumb
CFLAGS = -O2 -g -Wall -Wextra -ffreestanding -nostdlib \
	-ffunction-sections -fdata-sections -fdebug-prefix-map=$(CURDIR)=.
LDFLAGS = -Wl,--gc-sections,--no-warn-rwx-segments,-n $(FRAGMENT:%=-T %)
NAMES = quicksort matrix crc filter control ecu-plain ecu-hardened
ECU = start.S trap.S scheduler.c ecu.c
ARM_ECU = start-arm.S trap-arm.S scheduler.c ecu.c

all: riscv arm
riscv: $(NAMES:%=%.elf)
arm: $(NAMES:%=%-arm.elf)

%.elf: %.c start.S board.h link.ld $(FRAGMENT)
	$(RISCV) $(CFLAGS) $(LDFLAGS) -T link.ld start.S $< -o $@
	chmod -x $@

%-arm.elf: %.c start-arm.S board.h link.ld $(FRAGMENT)
	$(ARM) $(CFLAGS) $(LDFLAGS) -T link.ld start-arm.S $< -o $@
	chmod -x $@

ecu-hardened.elf ecu-hardened-arm.elf: CFLAGS += -DHARDENED=1
ecu-plain.elf ecu-hardened.elf: $(ECU) scheduler.h ecu.ld $(FRAGMENT)
	$(RISCV) $(CFLAGS) $(LDFLAGS) -T ecu.ld $(ECU) -o $@
	chmod -x $@

ecu-plain-arm.elf ecu-hardened-arm.elf: $(ARM_ECU) scheduler.h board.h ecu.ld $(FRAGMENT)
	$(ARM) $(CFLAGS) $(LDFLAGS) -T ecu.ld $(ARM_ECU) -o $@
	chmod -x $@
