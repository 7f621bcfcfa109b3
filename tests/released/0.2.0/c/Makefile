# make OUT=folder builds the examples for this computer, and make OUT=folder cortex-m the flight computer's firmware.
OUT ?= build
FLAGS = -std=c99 -O2 -Wall -Wextra -Wpedantic -Wconversion -Werror -I. $(CFLAGS)
LIBRARY = hil.c hil_wire.c
HEADERS = hil.h hil_wire.h examples/platform.h

.PHONY: all cortex-m
all: $(OUT)/board $(OUT)/flight_computer
cortex-m: $(OUT)/flight_computer.elf

$(OUT)/%.elf: examples/%.c examples/mps2.c examples/mps2.ld $(LIBRARY) $(HEADERS)
	mkdir -p $(OUT)
	arm-none-eabi-gcc $(FLAGS) -mcpu=cortex-m3 -mthumb -nostartfiles -T examples/mps2.ld $(filter %.c,$^) -o $@

$(OUT)/%: examples/%.c examples/posix.c $(LIBRARY) $(HEADERS)
	mkdir -p $(OUT)
	$(CC) $(FLAGS) $(filter %.c,$^) -o $@
