#include <motto.h>
#include <stdio.h>
#include <vendor.h>

int main(void) { printf("says: red %s %s %s\n", MOTTO, VENDOR, FLAVOR); }
