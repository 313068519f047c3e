#include "core/timing.h" /* SHIM */
