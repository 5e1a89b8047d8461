#include "shapes.h"
#include "table.h"
int outline(int length) { return SIDES * length; }
