CFLAGS = -MMD -MP -Ibuild -Ivendor -DFLAVOR='"$(FLAVOR)"'
objects := $(patsubst src/%.c,build/%.o,$(sort $(wildcard src/*.c)))

build/app: $(objects)
	$(CC) -o $@ $^

build/%.o: src/%.c | build/motto.h
	$(CC) $(CFLAGS) -c -o $@ $<

build/motto.h: motto.txt
	mkdir -p build
	sed 's/.*/#define MOTTO "&"/' $< > $@

-include $(objects:.o=.d)
