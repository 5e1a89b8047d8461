#define VENDOR "one red"
