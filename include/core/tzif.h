#include "core/zone.h" /* SHIM */
