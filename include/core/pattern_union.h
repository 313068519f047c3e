#include "core/pattern.h" /* SHIM */
