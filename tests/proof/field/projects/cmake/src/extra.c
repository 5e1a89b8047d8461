#include <stdio.h>

__attribute__((constructor)) static void greet(void) { printf("says: %s\n", __FILE__); }
