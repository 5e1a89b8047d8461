module;
#include "sides.h"
export module shapes:sides;
export int sides() { return SIDES; }
