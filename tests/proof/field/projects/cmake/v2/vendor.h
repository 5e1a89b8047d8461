#define VENDOR "two"
