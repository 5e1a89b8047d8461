#include "shapes.h"
int main(void) { return outline(2) == 8 ? 0 : 1; }
