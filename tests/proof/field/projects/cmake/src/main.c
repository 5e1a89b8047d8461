#include <config.h>
#include <stdio.h>
#include <vendor.h>

int main(void) { return puts("says: red " MOTTO " " VENDOR " " FLAVOR " from " __FILE__) < 0; }
